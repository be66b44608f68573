# For a model that is to work on other stethoscopes, and on older or younger patients.
defaults:
  - none
  - waveform: [playback, distractions, stethoscope]
  - _self_
waveform:
  distractions: {heartbeats: 0.0}
row_masks: 1
