mean_share: 0.2
band_rows: 12
stack: 2
hidden: [16] # in each direction
dropout: 0.0
readout: mean_max
