# ICBHI's four kinds of breathing cycle. SPRSound's events map onto them too.
name: cycles
unit: event
classes:
  normal: [normal]
  crackle: [crackle, fine crackle, coarse crackle]
  wheeze: [wheeze]
  both: [both, wheeze+crackle]
normal: normal
headline: icbhi_score
window_seconds: 3.0
min_patients: null
drop_rare: false
join: null
