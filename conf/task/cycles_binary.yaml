# Breathing cycles with and without an added sound.
name: cycles_binary
unit: event
classes:
  normal: [normal]
  abnormal: ["*"]
normal: normal
headline: icbhi_score
window_seconds: 3.0
min_patients: null
drop_rare: false
join: null
