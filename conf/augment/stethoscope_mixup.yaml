# mixup, of sound as other stethoscopes would give it.
defaults:
  - mixup
  - waveform: [stethoscope]
  - _self_
