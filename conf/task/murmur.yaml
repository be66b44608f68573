# CirCor: is there a murmur at any site? Unknown means that the listener could not tell.
name: murmur
unit: recording
classes:
  absent: [absent]
  unknown: [unknown]
  present: [present]
normal: absent
headline: weighted_accuracy
window_seconds: null
min_patients: null
drop_rare: false
join: max
