# @package _global_
# What `stetho train` does without an experiment, on any dataset. general/ has its changes to each network,
# and experiments/results/defaults.md its metrics.
defaults:
  - override /features: logmel_band
  - override /augment: steady
  - override /trainer: brief

tuned_on: [circor, kauh, sprsound] # and the demo, whose patients are synthetic
decision_rule: fitted
