# SpecAugment, and hiss, hum and rounding, so that faint noise changes few answers.
defaults: [specaugment, _self_]
waveform:
  electronics: # as in waveform/electronics.yaml. Written out, so that +augment/waveform=NAME can add another
    _target_: stetho.data.augment.noise.Electronics
    p: 0.5
