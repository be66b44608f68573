# @package _global_
# Normal or adventitious events, on the ESP32.
defaults:
  - tiny
  - override /dataset: sprsound
  - override /augment: adc_mixup
  - _self_

audio:
  overlap: 0.25 # leaves the chip time for each window
features:
  n_fft: 256
  hop: 64
  fmin: 50.0
  top_db: 40.0
  subtract_mean: band
model:
  channels: [16, 32, 32, 48, 48]
trainer:
  max_epochs: 20
  windows_per_item: 1
  batch_size: 64
  lr: 0.008
