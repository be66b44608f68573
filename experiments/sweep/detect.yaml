# What mattered for detect_lungs: stetho sweep sweep=detect experiment=detect_lungs
trials: 12
prune_after: 2
space:
  split.folds: 3
  trainer.max_epochs: 10
  audio.window_seconds: [2.0, 4.0]
  features.subtract_mean: [band, window]
  model.keep_rows: [true, false]
  augment: [none, specaugment, mixup]
  balance: [none, sampler]
