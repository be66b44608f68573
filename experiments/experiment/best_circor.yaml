# @package _global_
# A murmur at any site. Short frames resolve systole, and each site has its own label.
defaults:
  - _best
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
  subtract_mean: band
model:
  keep_rows: true
  changes: true
trainer:
  max_epochs: 12
  windows_per_item: 3
  batch_size: 64
  lr: 0.003
  weight_decay: 0.05
