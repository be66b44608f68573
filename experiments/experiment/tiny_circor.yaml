# @package _global_
# A murmur at any site, on the ESP32. The chip answers for one site, and the server joins them.
defaults:
  - tiny
  - override /dataset: circor
  - _self_

audio:
  window_seconds: 3.0
  overlap: 0.25
features:
  rows: 16
  n_fft: 128
  hop: 80
  fmax: 700.0
  top_db: 50.0
  subtract_mean: band
model:
  channels: [16, 32, 32, 48, 48]
trainer:
  max_epochs: 12
  windows_per_item: 3
  batch_size: 64
  lr: 0.008
