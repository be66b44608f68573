# For a detector of murmurs. It needs the four folders below, under STETHO_DATA.
defaults:
  - none
  - waveform: [playback, synthetic, unannotated_murmurs, distractions, ambient, overload, stethoscope, electronics]
  - _self_
waveform:
  synthetic: {p: 0.15}
  distractions: {heartbeats: 0.0, p: 0.3}
  ambient: {folders: [esc10, cries, sprsound, respiratory-tr], min_snr_db: -12.0, p: 0.4}
  overload: {p: 0.35}
  stethoscope: {clipping: 0.3}
  electronics: {min_snr_db: 12.0}
row_masks: 1
mixup: 0.3
