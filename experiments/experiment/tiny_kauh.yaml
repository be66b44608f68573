# @package _global_
# Asthma or COPD against normal, on the ESP32.
defaults:
  - tiny
  - override /dataset: kauh
  - override /model: cnn
  - _self_

features:
  rows: 16
  fmin: 50.0
  fmax: 400.0
  top_db: 38.0 # more scores a little higher on the files, but the flag then follows the noise
  subtract_mean: band
model:
  channels: [16, 32, 48]
  keep_rows: false
trainer:
  max_epochs: 12
  windows_per_item: 6
