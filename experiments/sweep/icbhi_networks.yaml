# The networks that were tried for best_icbhi. The second needs the extra `backbone`.
trials: 2
sampler: BruteForceSampler
space:
  split.folds: 2
  features: logmel_crest
  augment: stethoscopes
  model:
    resnet:
      model.views: 2
      model.changes: true
      trainer.max_epochs: 20
    backbone:
      model.stages: 2
      model.lr_share: 0.3
      trainer.max_epochs: 6
