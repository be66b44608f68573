# Log-mel without the stethoscope's colour, and how sharply each band peaks within a frame: 2 x bands rows.
# With model=resnet, add model.views=2.
_target_: stetho.features.crest.LogMelAndCrest
bands: 32
n_fft: null # the first power of two that spans 64 ms: 256 at 4 kHz
hop: null # half of n_fft
fmin: 50.0
fmax: null # half the sample rate
floor_db: -100.0
top_db: 80.0
