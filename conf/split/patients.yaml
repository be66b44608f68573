# Stratified k-fold with each patient on one side.
method: patients
folds: 5
validation_share: null # of each training side's patients, to stop early; null is 0.15 if trainer.patience is set, else 0
train_patients: null # at most so many patients on each training side, for a learning curve
whole_devices: false # true keeps recordings that name no patient, as in PhysioNet 2016, in one fold with their device
seed: ${seed}
