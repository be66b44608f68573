# Every kind of network, each with its own sizes, against front ends, augmentation and balancing.
trials: 100
space:
  trainer.lr: tag(log, interval(0.0002, 0.01))
  trainer.weight_decay: tag(log, interval(0.0001, 0.1))
  balance: [none, class_weights, sampler, focal, oversample]
  augment: [none, specaugment, mixup, waveform_specaugment]
  features:
    logmel:
      features.rows: [24, 32, 48, 64]
      features.subtract_mean: [none, window, band]
    mfcc:
      features.rows: [13, 20, 40]
  model:
    cnn:
      model.channels: [[8, 16, 32], [16, 32, 64], [16, 32, 64, 128]]
      model.dropout: interval(0, 0.3)
    resnet:
      model.channels: [[16, 32], [16, 32, 64], [16, 32, 64, 96]]
      model.keep_rows: [false, true]
    dscnn:
      model.channels: [[16, 32, 32, 48], [24, 48, 48, 64, 64], [32, 64, 64, 128, 128]]
    cnn1d:
      model.channels: [[32, 64], [32, 64, 64], [64, 128, 128]]
      model.kernel: [3, 5, 9]
    lstm:
      model.hidden: [[32], [64], [128], [64, 64]]
    bilstm:
      model.hidden: [[32], [64], [64, 32]]
    cnn_lstm:
      model.hidden: [[32], [64], [64, 64]]
    cnn_blstm:
      model.hidden: [[32], [64]]
