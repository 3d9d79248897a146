# Any paradigm: nearest neighbours by band powers and slow amplitudes.
model: knn
kind: classical
tags: {keeps_trials: true}
parameters:
  max_rate: 128
  n_bands: {choice: [3, 5, 8, 12], default: 8}
