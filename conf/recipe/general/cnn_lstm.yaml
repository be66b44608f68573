mean_share: 0.2
channels: [16, 32]
convolve: both
hidden: [32]
readout: attention
