# The variable-depth ConvNet of Bécares (2021), Table 5.1. The defaults are the reference network.
model: deep_convnet
kind: network
parameters:
  window_size: {choice: [50, 100], default: 100}            # samples
  step_size: {range: [0.1, 1.0], step: 0.1, default: 0.1}   # of the window
  kernel_size: {choice: [3, 5, 7, 9], default: 9}
  pool_size: {choice: [2, 3], default: 3}
  learning_rate: {range: [1e-5, 1e-2], log: true, default: 1e-3}
  temporal_filters: {range: [10, 50], step: 10, default: 30}
  optimizer: {choice: [adam, sgd], default: adam}
  activation: {choice: [relu, elu], default: elu}
  batch_normalization: {choice: [true, false], default: true}
  n_conv_layers: {choice: [0, 1], default: 1}
  n_fc_layers: {choice: [0, 1, 2], default: 0}
  n_neurons_2nd_layer: {range: [0.2, 0.75], step: 0.05, default: 0.5, unless: {n_fc_layers: 0}}
  dropout_rate: {choice: [0, 0.6], default: 0, unless: {n_fc_layers: 0}}
  pooling: max
