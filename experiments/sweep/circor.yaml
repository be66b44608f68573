# The search behind best_circor: stetho sweep sweep=circor experiment=best_circor
trials: 10
prune_after: 2
space:
  split.folds: 3
  trainer.max_epochs: 8
  trainer.windows_per_item: 3
  features.subtract_mean: [window, band]
  augment: [specaugment, mixup]
  balance: [none, class_weights]
  model:
    resnet:
      model.members: 1
      model.channels: [[16, 32, 64], [12, 24, 48, 64]]
    cnn_blstm:
