# The rows of the table of published systems, and the cuts that keep each within 30 minutes of one core.
# `--whole` ignores every cut, and `only`, which names a row's one protocol.

cut: trainer.precision=bf16-mixed # for every row

systems: # `published` is the source's own result
  bilstm_copd:
    {dataset: icbhi, metric: accuracy, published: 0.893, cuts: trainer.max_epochs=20 split.folds=3 published.folds=1}
  cnn_copd:
    dataset: icbhi
    metric: icbhi_score
    published: 0.93
    cuts: trainer.max_epochs=40 trainer.batch_size=32 split.folds=3 published.folds=1
  cnn_six:
    {dataset: icbhi, metric: accuracy, published: 0.908, cuts: trainer.max_epochs=60 trainer.batch_size=32 split.folds=3}
  lung_cnn:
    {dataset: icbhi, metric: accuracy, published: null, cuts: trainer.max_epochs=30 trainer.batch_size=32 split.folds=3}
  cnn_chronic: {dataset: icbhi, metric: accuracy, published: 0.8915, cuts: trainer.max_epochs=26 split.folds=3}
  cnn1d: {dataset: icbhi, metric: accuracy, published: 0.8764, cuts: split.folds=3}
  cnn_lstm: {dataset: icbhi, metric: accuracy, published: 0.9705, cuts: split.folds=3 trainer.max_epochs=60}
  cnn_blstm: {dataset: icbhi, metric: accuracy, published: 0.9764, cuts: split.folds=3 trainer.max_epochs=60}
  deep_lstm:
    {dataset: icbhi, metric: accuracy, published: 0.9882, only: published, cuts: trainer.max_epochs=10 trainer.batch_size=16}
  heart_lstm: {dataset: pascal, metric: accuracy, published: 0.76, cuts: trainer.max_epochs=40}
