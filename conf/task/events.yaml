# SPRSound task 1-2: seven kinds of event. Stridor has only two patients in the 2022 training part.
name: events
unit: event
classes:
  normal: [normal]
  rhonchi: [rhonchi]
  wheeze: [wheeze]
  stridor: [stridor]
  coarse crackle: [coarse crackle]
  fine crackle: [fine crackle]
  wheeze+crackle: [wheeze+crackle]
normal: normal
headline: sprsound_score
window_seconds: 2.0
min_patients: 2
drop_rare: false
join: null
