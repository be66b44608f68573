# @package _global_
# For any dataset, and the base of the tiny_ presets: fits the ESP32, and hears only what its ADC can.
defaults:
  - override /features: logmel_relative # the amplifier's gain is not known
  - override /augment: adc
  - override /model: dscnn
  - override /trainer: fixed

tuned_on: [circor, kauh, pascal, respiratory_tr, sprsound]
split:
  validation_share: 0.0
features:
  fmax: 1000.0 # above this, most chest sound is quieter than the ADC's noise
  top_db: 45.0 # a floor that follows the gain, and hides most of that noise
