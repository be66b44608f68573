# PASCAL: artifact, murmur, and all other heart sounds as normal.
name: heart
unit: recording
classes:
  normal: [normal, extrahls, extrastole]
  artifact: [artifact]
  murmur: [murmur]
normal: normal
headline: accuracy
window_seconds: null
min_patients: null
drop_rare: false
join: null
