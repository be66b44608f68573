# @package _global_
# For any dataset, and the base of the tiny_ presets: fits the ESP32, and hears only what its ADC can.
defaults:
  - override /features: logmel_relative # the amplifier's gain is not known
  - override /model: dscnn
  - override /trainer: fixed

tuned_on: [circor, kauh, pascal, respiratory_tr, sprsound]
split:
  validation_share: 0.0
features:
  fmax: 1000.0 # above this, most chest sound is quieter than a 12-bit ADC's rounding noise
  floor_db: -66.0 # 6 dB above that noise
