# @package _global_
# ICBHI's four kinds of breathing cycle, on the official split. split=official_apart is not leaky.
# Its parent is trained first, once, and needs SPRSound and KAUH. init=null trains from scratch.
defaults:
  - _best
  - override /dataset: icbhi
  - override /task: cycles
  - override /split: official
  - override /features: logmel_crest
  - override /augment: stethoscope_mixup
  - override /balance: by_source
  - override /optimizer: muon
  - _self_

# The front end and the augmentation come from builtin:lungs@1, whose tuning heard some of the test patients.
tuned_on: [circor, kauh, pascal, respiratory_tr, sprsound, icbhi, icbhi_training_part]
init: preset:icbhi_parent
# These shares make the most probable class a good answer. A rule fitted on a few patients scored lower,
# since one patient can have a fifth of the cycles.
balance:
  ratio: {normal: 3, crackle: 1.5, wheeze: 1, both: 0.5}
split:
  rule_share: 0.1 # for the threshold
features: # this and the network are for init=null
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
  max_epochs: 5
  windows_per_item: 1
  batch_size: 64
  lr: 0.003
  weight_decay: 0.05
