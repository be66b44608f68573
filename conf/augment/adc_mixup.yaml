defaults: [adc, _self_]
mixup: 0.4
