# SpecAugment, and hiss, hum and rounding, so that faint noise does not change the answers.
defaults:
  - specaugment
  - waveform: [electronics]
  - _self_
