# @package _global_
# Normal, artifact or murmur, on the ESP32.
defaults:
  - tiny
  - override /dataset: pascal
  - override /balance: none
  - _self_

audio:
  window_seconds: 3.0
features:
  rows: 16
  n_fft: 128
  hop: 64
trainer:
  windows_per_item: 3
  lr: 0.005
