# The search behind detect_lungs: stetho sweep sweep=detect experiment=detect_lungs
trials: 3
prune_after: null
space:
  split.folds: 3
  trainer.max_epochs: 10
  augment: [specaugment, mixup]
  features.subtract_mean: [band, window]
