# Any asthma or COPD against normal. Grade 0 has normal spirometry, so it is neither.
name: obstructive
unit: recording
classes:
  normal: [healthy, normal]
  obstructive: ["asthma*", "* + asthma", copd, "copd[1-4]", "copd + *", "* + copd"]
normal: normal
headline: auroc
window_seconds: null
min_patients: null
drop_rare: false
join: null
