# @package _global_
# builtin:heart: murmurs, beats and the heart rate, on other stethoscopes too.
defaults:
  - _best
  - override /dataset: circor
  - override /task: heart_events
  - override /augment: heart_sounds
  - override /balance: sampler
  - _self_

split:
  folds: 2 # they set the thresholds; other corpora give the figures
audio:
  window_seconds: 4.0
features:
  rows: 16
  n_fft: 128
  hop: 48
  fmax: 700.0
augment:
  waveform:
    stethoscope: {clipping: 0.3}
model:
  channels: [16, 32, 48]
  keep_rows: true
  changes: true
  time_reduction: 2
trainer:
  max_epochs: 16
  windows_per_item: 1
  lr: 0.005
  weight_decay: 0.05
  label_smoothing: 0.0
