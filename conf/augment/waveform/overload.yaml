overload: # ringing and saturation, which make loud beats long and rough
  _target_: stetho.data.augment.noise.Overload
  p: 0.25
