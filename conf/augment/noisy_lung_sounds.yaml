# For a detector of wheezes and crackles. It needs the folders esc10 and cries, under STETHO_DATA.
defaults:
  - none
  - waveform: [playback, synthetic, distractions, ambient, stethoscope, electronics]
  - _self_
waveform:
  playback: {min_speed: 0.75}
  distractions: {voice: 0.0, heartbeats: 0.7, knock: 0.15, breath: 0.15, p: 0.3} # voices cost wheezes
  ambient: {p: 0.1}
  electronics: {min_snr_db: 12.0}
row_masks: 1
mixup: 0.3
