_target_: stetho.models.recurrent.Recurrent
mean_share: 1.0 # of each row's mean over the window; less makes the average spectrum count for less
channels: [] # convolutions before the LSTMs
convolve: time # or both: along the rows too
kernel: 5
band_rows: null # the same layers read overlapping bands of this many rows; null is one band of all
stack: 1 # frames in one step
hidden: [64]
bidirectional: false
dropout: 0.1
readout: mean # or mean_max, attention, last or flatten
readout_norm: false
dense: []
dense_dropout: 0.0
single_output: false # one sigmoid unit for two classes
