ambient: # real sound that is no finding
  _target_: stetho.data.augment.noise.Ambient
  folders: [esc10, cries] # of recordings: paths, or names under STETHO_DATA
  min_snr_db: -8.0 # how far it lies under each band's usual level
  max_snr_db: 10.0
  p: 0.25
