# @package _global_
# Wheezes and crackles in time, in uncut recordings.
defaults:
  - _best
  - override /dataset: sprsound
  - override /task: lung_events
  - override /augment: mixup
  - override /balance: sampler
  - _self_

tuned_on: [circor, kauh, pascal, respiratory_tr, sprsound, sprsound_recordings]
audio:
  window_seconds: 2.0
features:
  rows: 32
  n_fft: 256
  hop: 96
  fmin: 50.0
  fmax: 1500.0
model:
  channels: [16, 32, 64]
  keep_rows: true
  changes: true
  time_reduction: 4
augment:
  time_masks: 0
trainer:
  max_epochs: 16
  windows_per_item: 4
  lr: 0.003
  weight_decay: 0.05
  label_smoothing: 0.0
