channels: [16, 32]
convolve: both
hidden: [32]
readout: attention
