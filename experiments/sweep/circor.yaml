# The search behind best_circor: stetho sweep sweep=circor experiment=best_circor
trials: 8
prune_after: null
space:
  split.folds: 3
  trainer.max_epochs: 8
  trainer.windows_per_item: 3
  model.members: 1
  model.channels: [[16, 32, 64], [8, 16, 32, 64]]
  features.subtract_mean: [window, band, none]
  augment: [specaugment, mixup]
  balance: [none, class_weights]
