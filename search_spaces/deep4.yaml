# Schirrmeister et al. (2017). The kernel is theirs at 250 Hz: 10 samples.
model: deep4
kind: network
parameters:
  filters: {choice: [8, 16, 25, 32], default: 25}
  kernel_seconds: {range: [0.02, 0.1], step: 0.01, default: 0.04}
  pool_size: {choice: [2, 3], default: 3}
  pooling: {choice: [max, average], default: max}
  activation: {choice: [elu, relu], default: elu}
  n_conv_layers: {choice: [1, 2, 3], default: 3}   # blocks after the first
  dropout_rate: {range: [0.0, 0.7], step: 0.1, default: 0.5}
  learning_rate: {range: [1e-4, 1e-2], log: true, default: 1e-3}
  n_steps: {choice: [300, 600, 1200, 2400], default: 1200}
