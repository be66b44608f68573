# Front ends and augmentation that were tried for best_icbhi: stetho sweep sweep=icbhi experiment=best_icbhi
trials: 4
sampler: BruteForceSampler
space:
  split.folds: 2
  trainer.max_epochs: 10
  model.changes: false
  features:
    logmel_relative:
      features.subtract_mean: band
      model.views: 1
    logmel_crest:
      model.views: 2
  augment: [mixup, stethoscopes]
