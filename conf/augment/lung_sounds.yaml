# augment=stethoscopes, and more for a detector of wheezes and crackles.
defaults:
  - none
  - waveform: [playback, background, synthetic, distractions, stethoscope]
  - _self_
row_masks: 1
