# The whole schedule and its last epoch. A handful of validation patients choose an epoch badly.
defaults: [default, _self_]
max_epochs: 15
patience: null
