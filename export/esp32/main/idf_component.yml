dependencies:
  # Before 5.2.7, 5.3.5, 5.4.4 and 5.5.2, the ADC loses conversions and delivers about 82% of its rate.
  idf: ">=5.2.7,<6.0,!=5.3.0,!=5.3.1,!=5.3.2,!=5.3.3,!=5.3.4,!=5.4.0,!=5.4.1,!=5.4.2,!=5.4.3,!=5.5.0,!=5.5.1"
  # Before 1.3.7, every convolution takes ESP-NN's slow path.
  espressif/esp-tflite-micro: "~1.3.7"
