# Van der Doorn et al., sections 5.2 and 5.3. The window is theirs at 250 Hz: 23 × 23 samples.
# The paper's text gives a learning rate of 0.1 and its code 1e-5; the default lies between.
# At these sizes it wants a GPU; on a CPU, start from the smallest ones.
model: residual_cnn_lstm
kind: network
parameters:
  window_seconds: {choice: [0.5, 1.0, 2.116], default: 2.116}
  filters: {choice: [1, 2, 5], default: 5}
  n_conv_layers: {choice: [1, 2], default: 2}
  pooling: {choice: [average, max], default: average}
  lstm_units: {choice: [16, 64, 256], default: 256}
  embedding_units: {choice: [16, 50], default: 50}
  dropout_rate: {choice: [0.0, 0.1, 0.3], default: 0.1}
  dense_dropout_rate: {choice: [0.0, 0.25, 0.5], default: 0.5}
  triplet_weight: {choice: [0.0, 0.1, 1.0], default: 0.0}
  optimizer: adamw
  learning_rate: {range: [1e-3, 1e-1], log: true, default: 1e-2}
  weight_decay: {range: [1e-4, 1e-1], log: true, default: 1e-3}
  batch_size: {choice: [32, 64], default: 64}
  n_steps: {choice: [250, 500, 1000], default: 250}   # the paper's for two classes; 1000 for four
  schedule: step
