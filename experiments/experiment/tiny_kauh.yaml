# @package _global_
# Asthma or COPD against normal, on the ESP32.
defaults:
  - tiny
  - override /dataset: kauh
  - override /model: cnn
  - _self_

features:
  rows: 24
  fmin: 50.0
  top_db: 70.0
  subtract_mean: band
model:
  channels: [16, 32, 48]
  keep_rows: false
trainer:
  max_epochs: 12
  windows_per_item: 6
