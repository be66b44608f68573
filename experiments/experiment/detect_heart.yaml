# @package _global_
# S1, S2 and murmurs in time, and the heart rate.
defaults:
  - _best
  - override /dataset: circor
  - override /task: heart_events
  - override /balance: none
  - _self_

audio:
  window_seconds: 4.0
  overlap: 0.25
features:
  rows: 16
  n_fft: 128
  hop: 48
  fmax: 700.0
model:
  channels: [8, 16, 32]
  keep_rows: true
  time_reduction: 2
augment:
  time_masks: 0
trainer:
  max_epochs: 8
  windows_per_item: 2
  lr: 0.005
  label_smoothing: 0.0
