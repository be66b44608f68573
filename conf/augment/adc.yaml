defaults:
  - specaugment
  - waveform: [adc]
