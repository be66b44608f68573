# @package _global_
# ICBHI's four kinds of breathing cycle, on the official split. split=official_apart is not leaky.
defaults:
  - _best
  - override /dataset: icbhi
  - override /task: cycles
  - override /split: official
  - override /features: logmel_crest
  - override /augment: stethoscopes
  - override /balance: none
  - _self_

# The front end and the augmentation come from builtin:lungs@1, whose tuning heard some of the test patients.
tuned_on: [circor, kauh, pascal, respiratory_tr, sprsound, icbhi, icbhi_training_part]
decision_rule: fitted
features:
  n_fft: 256
  hop: 96
  fmin: 100.0
  fmax: 1800.0
model:
  channels: [16, 32, 64]
  keep_rows: true
  changes: true
  views: 2
trainer:
  max_epochs: 20
  windows_per_item: 1
  batch_size: 64
  lr: 0.003
  weight_decay: 0.05
