# @package _global_
# builtin:lungs: wheezes and crackles in time, on other stethoscopes too.
defaults:
  - _best
  - override /dataset: pooled
  - override /task: lung_events
  - override /split: corpus
  - override /features: logmel_crest
  - override /augment: lung_sounds
  - override /balance: by_source
  - _self_

tuned_on: [circor, kauh, pascal, respiratory_tr, sprsound, sprsound_recordings, icbhi]
dataset:
  corpora: [sprsound, icbhi, kauh]
split:
  only: [icbhi, kauh]
audio:
  window_seconds: 3.0
features:
  n_fft: 256
  hop: 96
  fmin: 60.0
  fmax: 1500.0
balance:
  by_source: 0.75
model:
  channels: [16, 32, 64]
  members: 2
  keep_rows: true
  views: 2
  time_reduction: 4
operating_point:
  sensitivity: 0.8 # on the corpora left out; 0.9 would flag most normal recordings
trainer:
  max_epochs: 24
  windows_per_item: 2
  lr: 0.004
  weight_decay: 0.05
  label_smoothing: 0.0
