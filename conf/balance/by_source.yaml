# The sampler, with the classes balanced within each corpus and device, so that neither predicts the class.
defaults: [sampler, _self_]
by_source: 0.5 # a source weighs its number of items to this power: 0 makes all equal
