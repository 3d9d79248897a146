# Carrera (2022), "Deep CNN for 1D". The sizes are the paper's at 512 Hz: 40 and 10 samples.
# 200 passes, as in the paper, are 12,000 steps for 360 trials. Weight decay is decoupled here.
model: temporal_cnn
kind: network
parameters:
  filters: {choice: [6, 12, 24, 48], default: 12}
  kernel_seconds: {choice: [0.04, 0.078, 0.16, 0.32], default: 0.078}
  first_stride_seconds: {choice: [0.01, 0.02, 0.04], default: 0.02}
  pool_stride: {choice: [2, 3, 4], default: 4}
  pool_size: {choice: [2, 3, 4], default: 2}
  pooling: {choice: [average, max], default: average}
  activation: {choice: [elu, relu], default: elu}
  dropout_rate: {choice: [0.0, 0.1, 0.4], default: 0.1}
  dense_units: {choice: [4, 16, 64], default: 4}
  dense_dropout_rate: {choice: [0.0, 0.25, 0.5], default: 0.25}   # the table's; the code has 0.5
  optimizer: {choice: [adamw, sgd], default: adamw}
  learning_rate: {range: [1e-5, 1e-2], log: true, default: 5e-5}
  weight_decay: {range: [1e-4, 1.0], log: true, default: 0.1}
  batch_size: {choice: [4, 6, 16, 32, 64, 128], default: 6}
  n_steps: {choice: [1500, 3000, 6000, 12000], default: 12000}
  schedule: {choice: [constant, step], default: constant}
