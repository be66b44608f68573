# SPRSound task 2-2. CAS and DAS are continuous and discontinuous adventitious sounds.
name: records
unit: recording
classes:
  normal: [normal]
  cas: [cas]
  das: [das]
  cas & das: [cas & das]
  poor quality: [poor quality]
normal: normal
headline: sprsound_score
window_seconds: null
min_patients: null
drop_rare: false
join: null
