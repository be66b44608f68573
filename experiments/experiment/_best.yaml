# @package _global_
# What the best_ presets share. docs/reference/presets.md has their figures, and how they were found.
defaults:
  - override /features: logmel_relative
  - override /model: resnet
  - override /trainer: fixed

tuned_on: [circor, kauh, pascal, respiratory_tr, sprsound]
split:
  validation_share: 0.0
model:
  changes: false
