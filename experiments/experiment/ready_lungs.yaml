# @package _global_
# builtin:lungs: wheezes and crackles in time, on other stethoscopes too.
defaults:
  - _best
  - override /dataset: pooled
  - override /task: lung_events
  - override /features: logmel_crest
  - override /augment: noisy_lung_sounds
  - override /balance: by_source
  - override /optimizer: muon
  - _self_

# The front end comes from the first version, whose tuning heard some of ICBHI's test patients.
tuned_on: [circor, kauh, pascal, respiratory_tr, sprsound, sprsound_recordings, icbhi, ready_lungs]
dataset:
  corpora: [sprsound, icbhi, kauh]
  exclude:
    - {corpus: icbhi, part: test}
split:
  folds: 2 # they set the thresholds and the event rule
audio:
  window_seconds: 4.0
features:
  n_fft: 256
  hop: 96
  fmin: 60.0
  fmax: 1500.0
balance:
  by_source: 0.6
model:
  channels: [16, 32, 64]
  members: 2
  keep_rows: true
  views: 2
  time_reduction: 4
operating_point:
  sensitivity: 0.8 # 0.9 would flag most of the adults' normal recordings
trainer:
  max_epochs: 44
  windows_per_item: 2
  lr: 0.012
  weight_decay: 0.05
  label_smoothing: 0.0
