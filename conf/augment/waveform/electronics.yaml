electronics: # the chance of each in a changed window
  _target_: stetho.data.augment.noise.Electronics
  hiss: 0.6
  hum: 0.4
  rounding: 0.3
  min_snr_db: 18.0 # how far hiss and rounding error lie under the whole sound; hum may be 10 dB louder
  max_snr_db: 45.0
  p: 0.5
