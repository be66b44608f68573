# Every diagnosis that has five patients or more: six in ICBHI, five in KAUH.
name: diagnosis
unit: recording
classes: null
normal: null
headline: auroc
window_seconds: null
min_patients: 5
drop_rare: true
join: null
