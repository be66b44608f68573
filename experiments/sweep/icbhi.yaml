# The choices that matter for best_icbhi: stetho sweep sweep=icbhi experiment=best_icbhi
trials: 8
sampler: BruteForceSampler
space:
  split.folds: 2
  trainer.max_epochs: [5, 14]
  augment: [mixup, stethoscope_mixup]
  balance: [none, by_source]
