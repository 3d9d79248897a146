# SSVEP or codes that are locked to the cue: correlation with each class's mean.
model: trca
kind: classical
tags: {paradigm: ssvep}
parameters:
  prefer_channels: {choice: [posterior, all], default: posterior}
  skip: {choice: [0.0, 0.1, 0.2], default: 0.0}   # of the trial: before the response has built up
  max_rate: 256
  n_bands: {choice: [1, 3, 5], default: 3}
  n_delays: {choice: [1, 3, 5], default: 3}
  n_components: {choice: [1, 2, 4, 8], default: 4}
  shrinkage: {range: [1e-4, 0.1], log: true, default: 0.003}
