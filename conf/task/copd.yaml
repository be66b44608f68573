# COPD against everything else, other diseases included.
name: copd
unit: recording
classes:
  copd: [copd, "copd[1-4]", "copd + *", "* + copd"]
  other: ["*"]
normal: other
headline: icbhi_score
window_seconds: null
min_patients: null
drop_rare: false
join: null
