# SSVEP: canonical correlations with sines at each stimulus and its harmonics.
model: cca
kind: classical
tags: {paradigm: ssvep}
parameters:
  prefer_channels: {choice: [posterior, all], default: posterior}
  skip: {choice: [0.0, 0.1, 0.2], default: 0.0}   # of the trial: before the response has built up
  max_rate: 256
  n_harmonics: {choice: [2, 3, 5], default: 3}
  n_bands: {choice: [1, 2, 3], default: 1}
  n_delays: {choice: [1, 2, 3, 5], default: 3}
  shrinkage: {range: [1e-4, 0.03], log: true, default: 0.001}
