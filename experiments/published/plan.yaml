# The rows of the table of published systems, and the cuts that fit it into about 90 minutes of one core.
# `--whole` ignores every cut, and runs both protocols for each row.

systems: # the figure that the source reports, on the whole of its corpus
  lung_cnn: {metric: accuracy, published: null, source: icbhi}
  cnn_six: {metric: accuracy, published: 0.908, source: icbhi}
  cnn_chronic: {metric: accuracy, published: 0.8915, source: icbhi}
  cnn_copd: {metric: icbhi_score, published: 0.93, source: icbhi}
  bilstm_copd: {metric: accuracy, published: 0.893, source: icbhi}
  cnn1d: {metric: accuracy, published: 0.8764, source: icbhi}
  cnn_lstm: {metric: accuracy, published: 0.9705, source: icbhi}
  cnn_blstm: {metric: accuracy, published: 0.9764, source: icbhi}
  deep_lstm: {metric: accuracy, published: 0.9882, source: icbhi}
  heart_lstm: {metric: accuracy, published: 0.76, source: pascal}

cut: trainer.precision=bf16-mixed # for every row that sets no precision

# Batches shrink with the data: at 128, an epoch on these corpora would be a single step.
# A row is a preset, with any overrides that make it another experiment. `only` names its one split.
rows:
  icbhi:
    lung_cnn: trainer.max_epochs=50 trainer.batch_size=16 split.folds=3
    cnn_six: trainer.max_epochs=50 trainer.batch_size=16 split.folds=3
    cnn_chronic: trainer.max_epochs=20 trainer.batch_size=8 split.folds=3
    cnn_copd: trainer.max_epochs=25 trainer.batch_size=16 split.folds=3 published.folds=3 augment.copies=1
    bilstm_copd: trainer.max_epochs=40 trainer.batch_size=16 split.folds=3 published.folds=3
    cnn1d: trainer.max_epochs=30 trainer.patience=5
    cnn_lstm: trainer.max_epochs=30 trainer.patience=5
    cnn_blstm: trainer.max_epochs=30 trainer.patience=5
    deep_lstm: {only: published, cut: trainer.max_epochs=6 trainer.batch_size=16 trainer.precision=32-true}
    deep_lstm balance.counts=null: trainer.max_epochs=8 trainer.batch_size=16 split.folds=3
  pascal:
    heart_lstm: trainer.max_epochs=40
  kauh:
    lung_cnn: trainer.max_epochs=80 trainer.batch_size=16 split.folds=3
    cnn_six: trainer.max_epochs=80 trainer.batch_size=16 split.folds=3
    cnn_chronic: trainer.max_epochs=40 trainer.batch_size=8 split.folds=3
    cnn_copd: trainer.max_epochs=40 trainer.batch_size=16 split.folds=3 published.folds=3 augment.copies=1
    bilstm_copd: trainer.max_epochs=50 trainer.batch_size=16 split.folds=3 published.folds=3
    cnn1d: trainer.max_epochs=30
    cnn_lstm: trainer.max_epochs=30
    cnn_blstm: trainer.max_epochs=30
    deep_lstm: trainer.max_epochs=4 trainer.batch_size=16 split.folds=3

# Each cell of a preset's grid is a row. An epoch takes one random 5 s of each recording's 20 s, and a test takes all four.
grids:
  cnn_six_grid:
    system: cnn_six
    only: patients
    cut: >-
      trainer.batch_size=16 split.folds=3
      audio.window_seconds=5 audio.overlap=0 trainer.windows_per_item=1 trainer.precision=32-true
    cut_where: {trainer.max_epochs=250: trainer.max_epochs=20, trainer.max_epochs=150: trainer.max_epochs=12}
    published: [0.875, 0.880, 0.886, 0.886, 0.875, 0.859, 0.870, 0.875, 0.891, 0.848, 0.908, 0.886, 0.897, 0.886]
  cnn_copd_grid:
    system: cnn_copd
    only: patients
    cut: >-
      trainer.max_epochs=25 trainer.batch_size=16 split.folds=3
      audio.window_seconds=5 audio.overlap=0 trainer.windows_per_item=1 trainer.precision=32-true
    cut_where: {augment=copies: augment.copies=1}
    published: [0.77, 0.92, 0.73, 0.82, 0.60, 0.59, 0.53, 0.67, 0.60, 0.61]
