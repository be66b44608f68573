# Stratified k-fold with each patient on one side.
method: patients
folds: 5
validation_share: null # of each training side's patients, to stop early; null is 0.15 if trainer.patience is set, else 0
seed: ${seed}
