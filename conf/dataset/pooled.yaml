# Several corpora in one run.
_target_: stetho.corpora.pooled.read
name: pooled
default_task: obstructive
window_seconds: 4.0
path: null # the folder that holds the corpora; STETHO_DATA by default
corpora: [kauh, icbhi] # names of datasets, or paths of tables
each_file_is_a_patient: false # true accepts tables with no patient column
same_ids_same_patients: true # false if each of your tables numbers its own patients
patient_from: null # as for dataset=custom, for the tables and folders that name no patients
