# Log-mel of the band where chest sound is loud, without the recording's gain. logmel.yaml explains the keys.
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
