# @package _global_
# Asthma or COPD against normal. A patient's average spectrum misleads, so each band's mean is taken out.
defaults:
  - _best
  - override /dataset: kauh
  - _self_

features:
  fmax: 1000.0
  subtract_mean: band
model:
  members: 3
trainer:
  max_epochs: 7
  windows_per_item: 6
