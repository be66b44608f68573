synthetic: # synthetic wheezes and crackles, marked as such; for task=lung_events
  _target_: stetho.data.transforms.SyntheticFindings
  p: 0.3
