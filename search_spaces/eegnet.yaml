# EEGNet-8,2 (Lawhern et al. 2018). The sizes are theirs at 128 Hz: 64, 4, 16 and 8 samples.
model: eegnet
kind: network
parameters:
  filters: {choice: [4, 8, 16], default: 8}
  depth_multiplier: {choice: [1, 2, 4], default: 2}
  kernel_seconds: {choice: [0.125, 0.25, 0.5], default: 0.5}
  pool_size: {choice: [2, 4, 8], default: 4}
  separable_size: {choice: [8, 16, 32], default: 16}   # samples after the first pool
  second_pool_size: {choice: [4, 8, 16], default: 8}
  pooling: {choice: [average, max], default: average}
  activation: {choice: [elu, relu], default: elu}
  dropout_rate: {choice: [0.1, 0.25, 0.5], default: 0.5}
  learning_rate: {range: [3e-4, 3e-2], log: true, default: 1e-3}
  n_steps: {choice: [600, 1200, 2400], default: 1200}
  batch_size: {choice: [16, 32, 64], default: 32}
  schedule: {choice: [constant, cosine], default: constant}
