defaults:
  - _self_
  - dataset: demo
  - task: labels # the dataset's default_task, unless one is chosen
  - split: patients
  - preprocess: none
  - features: logmel
  - augment: specaugment
  - balance: class_weights
  - model: cnn
  - trainer: default
  - optimizer: adamw
  - scheduler: null
  - recipe: plain # general, unless an experiment or init is given
  - optional recipe@model: ${recipe}/${model}
  - experiment: null

seed: 0
name: null # the run's name in MLflow; null describes the overrides
output_dir: null # null is runs/<name>-<checksum of the settings and data>
overwrite: false # replace the run that output_dir holds
tuned_on: [] # the patients on whom a preset's settings were chosen; a sweep writes it
# `robustness` sets this key too.
fragility: 0.1 # the most that testing on disturbed sound may add to a run; or off, or all for every tested item
decision_rule: most_probable # or fitted: weights on the classes, fitted to a headline such as icbhi_score

init: null # a model to start from: builtin:lungs, builtin:heart, a run's folder, models:/NAME@ALIAS or preset:NAME
init_checksum: null # of that model's weights; stetho writes it
freeze_encoder: false # with init, true trains only the new head
known_patients: refuse # if init was trained on tested patients: refuse, drop them from the tests, or keep (leaky)

scheduler:
  _target_: null # any class of torch.optim.lr_scheduler; null follows trainer.schedule
callbacks: {} # Lightning's or your own: +callbacks.NAME._target_=CLASS +callbacks.NAME.ARGUMENT=VALUE
loggers: {} # Lightning loggers besides stetho's tracking, given in the same way

audio:
  sample_rate: 4000
  window_seconds: null # null takes the task's, else the dataset's
  overlap: 0.5

operating_point:
  sensitivity: 0.9 # the stored threshold reaches this on the out-of-fold predictions
  specificity: null # if set, the threshold is for this instead
  prevalence: null # the share of patients who are not normal, at which predictive values are stated

metrics: {} # your own: +metrics.NAME._target_=sklearn.metrics.matthews_corrcoef; task.headline can name one
confounders: [] # further columns of your table, each a no-audio baseline and a subgroup

tracking:
  experiment: null # null is <dataset>/<task>

# What split=published does. Presets set their source's protocol here.
published:
  folds: 1 # one split, with test_share of the items tested
  test_share: 0.2
  stratify: true
  copies_first: false # augment and balance before splitting

# A preset's own grid: axes, each a list of overrides. Every combination is run.
grid: []
