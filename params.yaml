seed: 0
name: null
output_dir: null
overwrite: false
tuned_on:
- circor
- kauh
- sprsound
fragility: 0.1
decision_rule: fitted
init: null
init_checksum: null
freeze_encoder: false
known_patients: refuse
scheduler:
  _target_: null
callbacks: {}
loggers: {}
audio:
  sample_rate: 4000
  window_seconds: null
  overlap: 0.5
operating_point:
  sensitivity: 0.9
  specificity: null
  prevalence: null
metrics: {}
confounders: []
tracking:
  experiment: null
published:
  folds: 1
  test_share: 0.2
  stratify: true
  copies_first: false
grid: []
pipeline:
  name: demo-labels
  target: pi
  watch: conf/dataset
dataset:
  _target_: stetho.corpora.demo.read
  name: demo
  default_task: labels
  window_seconds: 4.0
  path: null
  patients: 60
  recordings_per_patient: 4
  seconds: 8.0
  seed: 0
task:
  name: labels
  unit: recording
  classes: null
  normal: null
  headline: auroc
  window_seconds: null
  min_patients: null
  drop_rare: false
  join: null
split:
  method: patients
  folds: 5
  validation_share: null
  train_patients: null
  whole_devices: false
  seed: 0
preprocess:
  steps: []
features:
  _target_: stetho.features.mel.LogMel
  rows: 24
  n_fft: null
  hop: null
  window: hann
  center: true
  fmin: 50.0
  fmax: 1000.0
  floor_db: -100.0
  top_db: 80.0
  subtract_mean: window
  time_average: false
augment:
  waveform:
    electronics:
      _target_: stetho.data.augment.noise.Electronics
      p: 0.5
  copies: 0
  classes: null
  time_masks: 2
  time_mask_share: 0.1
  row_masks: 1
  row_mask_share: 0.15
  roll: true
  mixup: 0.0
balance:
  method: class_weights
  ratio: null
  counts: null
  focal_gamma: 0.0
model:
  _target_: stetho.models.cnn.Cnn
  mean_share: 0.2
  channels:
  - 16
  - 32
  - 64
  kernel: 3
  first_stride: 2
  padding: same
  batch_norm: true
  dropout: 0.0
  keep_rows: false
  keep_peaks: true
  dense: []
  dense_dropout: 0.0
trainer:
  max_epochs: 12
  patience: null
  min_epochs: 4
  batch_size: 32
  windows_per_item: null
  epoch_windows: 750
  least_windows: null
  lr: 0.01
  schedule: cosine
  weight_decay: 0.05
  label_smoothing: 0.05
  gradient_clip: 5.0
  accumulate_grad_batches: 1
  average_epochs: 1
  checkpoint_minutes: 2
  precision: 32-true
  accelerator: auto
  workers: null
  final_model: true
optimizer:
  _target_: torch.optim.AdamW
