# @package _global_
# COPD grades, as places on one scale. Loudness counts here, so this suits one stethoscope at one gain.
defaults:
  - _best
  - override /dataset: respiratory_tr
  - _self_

split:
  validation_share: 0.0
audio:
  window_seconds: 8.0
features:
  hop: 256
  fmax: 1000.0
  top_db: null
  subtract_mean: none
model:
  keep_rows: true
  ordinal: true
  members: 3
trainer:
  max_epochs: 10
  windows_per_item: 2
