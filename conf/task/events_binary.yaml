# SPRSound task 1-1: normal or adventitious events.
name: events_binary
unit: event
classes:
  normal: [normal]
  adventitious: ["*"]
normal: normal
headline: sprsound_score
window_seconds: 2.0
min_patients: null
drop_rare: false
join: null
