# Carrera (2022), "Deep CNN for 2D".
# 200 passes, as in the paper, are 12,000 steps for 360 trials. Weight decay is decoupled here.
model: temporal_spatial_cnn
kind: network
parameters:
  filters: {choice: [3, 6, 12], default: 3}
  kernel_size: {choice: [5, 9, 13, 25], default: 9}
  pool_stride: {choice: [2, 3, 4], default: 3}
  pool_size: {choice: [2, 3, 4], default: 2}
  pooling: {choice: [average, max], default: average}
  activation: {choice: [elu, relu], default: elu}
  dropout_rate: {choice: [0.0, 0.1, 0.4], default: 0.1}
  dense_units: {choice: [12, 46, 92], default: 46}
  dense_dropout_rate: {choice: [0.0, 0.25, 0.5], default: 0.25}
  optimizer: {choice: [adamw, sgd], default: adamw}
  learning_rate: {range: [1e-5, 1e-2], log: true, default: 5e-5}
  weight_decay: {range: [1e-4, 1.0], log: true, default: 0.1}
  batch_size: {choice: [4, 6, 16, 32, 64, 128], default: 6}
  n_steps: {choice: [1500, 3000, 6000, 12000], default: 12000}
  schedule: {choice: [constant, step], default: constant}
