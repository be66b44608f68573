# @package _global_
# builtin:heart: murmurs, beats and the heart rate, on other stethoscopes too.
defaults:
  - _best
  - override /dataset: pooled
  - override /task: heart_events
  - override /augment: noisy_heart_sounds
  - override /balance: by_source
  - override /optimizer: muon
  - _self_

tuned_on: [circor, pascal, ready_heart]
dataset:
  corpora: [circor, physionet2016]
  exclude:
    - {corpus: physionet2016, label: abnormal} # which need not mean a murmur
    - {corpus: physionet2016, recording: "e*[2-9]"} # the largest database would outweigh CirCor
split:
  folds: 3
  whole_devices: true
audio:
  window_seconds: 4.0
features:
  rows: 16
  n_fft: 128
  hop: 48
  fmax: 700.0
  subtract_mean: band
balance:
  by_source: 0.85
model:
  channels: [16, 32, 48]
  members: 2
  keep_rows: true
  time_reduction: 2
operating_point:
  sensitivity: 0.88
trainer:
  max_epochs: 16
  windows_per_item: 1
  lr: 0.012
  weight_decay: 0.05
  label_smoothing: 0.0
