# The parts or folds that the data brings: the publisher's, or those in a column of your table.
defaults: [patients, _self_]
method: official
only: null # such as [test_inter]
