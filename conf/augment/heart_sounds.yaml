# augment=stethoscopes, and synthetic murmurs for task=heart_events.
defaults:
  - stethoscopes
  - waveform: [synthetic]
  - _self_
waveform:
  synthetic: {p: 0.2}
