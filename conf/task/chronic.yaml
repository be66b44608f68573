# Chronic lung disease, other lung disease, or healthy.
name: chronic
unit: recording
classes:
  healthy: [healthy, normal]
  chronic: [copd, "copd[1-4]", "* + copd", bronchiectasis, "asthma*"]
  non_chronic: [urti, lrti, pneumonia, bronchiolitis, bronchitis]
normal: healthy
headline: icbhi_score
window_seconds: null
min_patients: null
drop_rare: false
join: null
