# Learnt band power. The defaults are 24 filters of 25 taps at 100 Hz, averaged over 2 s.
model: log_power
kind: network
parameters:
  window_seconds: {choice: [0.5, 1.0, 2.0, 3.0], default: 2.0}
  filters: {choice: [8, 16, 24, 32, 48], default: 24}
  kernel_seconds: {range: [0.1, 0.5], step: 0.05, default: 0.25}
  stride: {choice: [1, 2, 3], default: 1}
  n_segments: {choice: [1, 2, 3, 4], default: 1}
  dropout_rate: {range: [0.0, 0.6], step: 0.1, default: 0.0}
  l2: {range: [0.003, 0.3], log: true, default: 0.03}
  learning_rate: {range: [3e-4, 3e-2], log: true, default: 3e-3}
  n_steps: {choice: [300, 600, 1200], default: 600}
  crop_offsets: any
