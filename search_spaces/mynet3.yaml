# Alleon, Dellaferrera and Zampieri, Table II. The paper gives no batch size: at 32, its 600 passes
# over 316 trials are 6000 steps.
model: mynet3
kind: network
parameters:
  filters: {choice: [2, 4, 8, 16], default: 4}
  kernel_size: {choice: [3, 5, 7], default: 5}
  dilation: {choice: [1, 2, 3], default: 2}
  activation: {choice: [elu, relu], default: elu}
  dense_units: {choice: [16, 32, 64], default: 64}
  dropout_rate: {range: [0.0, 0.7], step: 0.1, default: 0.6}
  optimizer: {choice: [sgd, adam], default: sgd}
  learning_rate: {range: [1e-4, 3e-2], log: true, default: 1e-3}
  momentum: {choice: [0.0, 0.4, 0.9], default: 0.4}
  n_steps: {choice: [500, 1000, 2000, 6000], default: 6000}
  schedule: {choice: [constant, cosine], default: constant}
