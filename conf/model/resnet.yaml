_target_: stetho.models.resnet.ResNet
channels: [16, 32, 64] # the first convolution, then one residual block each; widening halves the map
keep_rows: false # true keeps the frequency at which a pattern was found
changes: true # also show the network each row without its mean over the window
ordinal: false # true for classes that are grades in order: the network gives one place on their scale
members: 1 # networks whose logits are averaged
dropout: 0.2
views: 1 # 2 for features=logmel_crest
