# @package _global_
# Normal or adventitious events. It also serves task=records, records_ternary and, with balance=none, events.
defaults:
  - _best
  - override /dataset: sprsound
  - override /augment: mixup
  - _self_

features:
  rows: 40
  n_fft: 256
  hop: 64
  fmin: 50.0
  fmax: 1500.0
  subtract_mean: band
model:
  channels: [16, 32, 64, 96]
  keep_rows: true
trainer:
  max_epochs: 16
  windows_per_item: 1
  batch_size: 64
  lr: 0.003
  weight_decay: 0.05
