# CirCor: did a cardiologist, with all the evidence, find the heart abnormal?
name: outcome
unit: recording
labels_from: outcome
classes:
  normal: [normal]
  abnormal: [abnormal]
normal: normal
headline: auroc
window_seconds: null
min_patients: null
drop_rare: false
join: mean
