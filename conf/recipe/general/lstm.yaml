mean_share: 0.2
band_rows: 12
stack: 2
hidden: [32]
dropout: 0.0
readout: mean_max
