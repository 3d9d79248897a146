# Any paradigm: a support vector machine on band powers and slow amplitudes.
model: svm
kind: classical
tags: {keeps_trials: true}
parameters:
  max_rate: 128
  n_bands: {choice: [3, 5, 8, 12], default: 8}
  penalty: {range: [0.03, 10.0], log: true, default: 1.0}
