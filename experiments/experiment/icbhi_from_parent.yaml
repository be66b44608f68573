# @package _global_
# best_icbhi's task, starting from other corpora. The parent is trained first, and needs SPRSound and KAUH.
# It led best_icbhi within the training part, and scored lower on the test part.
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
# With these shares the most probable class is the answer. In cross-validation a fitted rule scored lower,
# since one patient can have a fifth of the cycles that set it.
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
