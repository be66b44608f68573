# @package _global_
# Normal, artifact or murmur. Short frames resolve a beat; classes are not balanced, as accuracy is the score.
defaults:
  - _best
  - override /dataset: pascal
  - override /balance: none
  - _self_

features:
  n_fft: 128
  hop: 64
model:
  keep_rows: true
  members: 2
trainer:
  windows_per_item: 2
