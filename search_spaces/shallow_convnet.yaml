# Schirrmeister et al. (2017). The sizes are theirs at 250 Hz: 25, 75 and 15 samples.
model: shallow_convnet
kind: network
parameters:
  filters: {choice: [10, 20, 40, 60], default: 40}
  kernel_seconds: {range: [0.05, 0.3], step: 0.05, default: 0.1}
  pool_seconds: {choice: [0.18, 0.3, 0.6, 0.9], default: 0.3}
  pool_stride_seconds: {choice: [0.06, 0.3], default: 0.06}
  dropout_rate: {range: [0.0, 0.7], step: 0.1, default: 0.5}
  learning_rate: {range: [1e-4, 1e-2], log: true, default: 1e-3}
  n_steps: {choice: [300, 600, 1200], default: 600}
