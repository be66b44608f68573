_target_: stetho.models.cnn.Cnn
mean_share: 1.0 # of each row's mean over the window; less makes the average spectrum count for less
channels: [16, 32, 64]
kernel: 3
first_stride: 2 # the first block is the largest, so this sets the speed
padding: same
batch_norm: true
dropout: 0.0
keep_rows: true # false averages over frequency as well as time
keep_peaks: false # true sets the maximum over time beside the average
dense: []
dense_dropout: 0.0 # one rate, or one per dense layer
