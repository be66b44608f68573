# Log-mel that ignores the recording's gain. logmel.yaml explains the keys.
_target_: stetho.features.mel.LogMel
rows: 32
n_fft: null
hop: null
window: hann
center: true
fmin: 25.0
fmax: null
floor_db: -100.0
top_db: 80.0
subtract_mean: window
time_average: false
