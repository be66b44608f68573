# A short, steep schedule and its last epoch. Its cap keeps an epoch of a large corpus short.
defaults: [fixed, _self_]
max_epochs: 12
epoch_windows: 750
lr: 0.01
weight_decay: 0.05
