# @package _global_
# The parent of icbhi_from_parent: a detector of wheezes and crackles that has heard no patient of ICBHI.
defaults:
  - ready_lungs
  - _self_

dataset:
  corpora: [sprsound, kauh]
split:
  train_patients: 12 # only the final model is used, so the folds are kept short
fragility: off
audio:
  window_seconds: 3.0
features:
  fmin: 100.0
augment:
  waveform:
    distractions: {p: 0.0}
    ambient: {p: 0.0}
    electronics: {min_snr_db: 18.0}
balance:
  by_source: 0.75
model:
  members: 1
trainer:
  max_epochs: 28
  lr: 0.008
