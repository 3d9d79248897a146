# Correia (2025), the best row of Table 1. The kernels are the paper's at 250 Hz: 121, 59 and 11.
# The best row of Table 2 is head: convolutional, filters: 5, multipliers of 1, 2 and 4, kernels of
# 101, 19 and 19 samples, padding: valid and pool_size: 1.
model: depthwise_ssvep
kind: network
parameters:
  # Crops suit few trials, and flicker whose phase is not locked to the cue.
  window_size: {choice: [null, 128, 256], default: null}   # samples; null is the whole trial
  crop_offsets: any
  head: {choice: [dense, convolutional], default: dense}
  filters: {choice: [5, 10, 20], default: 10}
  depth_multiplier: {choice: [1, 2], default: 2}
  second_multiplier: {choice: [1, 2], default: 2}
  third_multiplier: {choice: [1, 2, 4], default: 2}
  kernel_seconds: {choice: [0.156, 0.236, 0.404, 0.484], default: 0.484}
  second_kernel_size: {choice: [11, 19, 31, 59], default: 59}
  third_kernel_size: {choice: [5, 11, 19], default: 11}
  padding: {choice: [valid, same], default: same}
  pool_size: {choice: [1, 2, 3, 4], default: 2}
  pooling: {choice: [max, average], default: max}
  activation: {choice: [elu, relu], default: elu}
  dropout_rate: {choice: [0.1, 0.25, 0.5], default: 0.5}
  optimizer: adamw
  learning_rate: {range: [1e-4, 1e-2], log: true, default: 1e-3}
  weight_decay: {range: [1e-3, 1.0], log: true, default: 0.05}
  batch_size: 16
  n_steps: {choice: [300, 600, 1200, 2400], default: 2400}   # 20 passes over 1,920 trials
  schedule: {choice: [constant, cosine], default: constant}
  noise: {choice: [0.0, 0.01, 0.1], default: 0.01}
  amplitude_scaling: {choice: [0.0, 0.1, 0.2], default: 0.1}
