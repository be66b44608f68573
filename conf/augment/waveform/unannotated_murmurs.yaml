unannotated_murmurs: # synthetic murmurs, for normal recordings whose beats are not annotated
  _target_: stetho.data.augment.unannotated_murmurs.UnannotatedMurmurs
  p: 0.6 # a window whose beats cannot be found is left as it is
