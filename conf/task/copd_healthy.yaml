# COPD against healthy.
name: copd_healthy
unit: recording
classes:
  healthy: [healthy, normal]
  copd: [copd, "copd[1-4]", "copd + *", "* + copd"]
normal: healthy
headline: icbhi_score
window_seconds: null
min_patients: null
drop_rare: false
join: null
