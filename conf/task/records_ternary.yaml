# SPRSound task 2-1: normal, adventitious or poor-quality recordings.
name: records_ternary
unit: recording
classes:
  normal: [normal]
  adventitious: [cas, das, cas & das]
  poor quality: [poor quality]
normal: normal
headline: sprsound_score
window_seconds: null
min_patients: null
drop_rare: false
join: null
