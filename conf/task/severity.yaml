# The five COPD grades of RespiratoryDatabase@TR.
name: severity
unit: recording
classes:
  copd0: [copd0]
  copd1: [copd1]
  copd2: [copd2]
  copd3: [copd3]
  copd4: [copd4]
normal: null
headline: auroc
window_seconds: null
min_patients: null
drop_rare: false
join: mean # of the twelve sites
