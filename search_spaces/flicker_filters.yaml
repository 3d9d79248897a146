# SSVEP: spatial filters that raise each harmonic above the noise around it.
model: flicker_filters
kind: classical
tags: {paradigm: ssvep}
parameters:
  prefer_channels: {choice: [posterior, all], default: posterior}
  skip: {choice: [0.0, 0.1, 0.2], default: 0.0}   # of the trial: before the response has built up
  max_rate: 256
  n_harmonics: {choice: [2, 3, 4], default: 2}
  n_components: {choice: [1, 2, 3], default: 2}
  bandwidth: {range: [5.0, 14.0], default: 10.0}   # Hz
  shrinkage: {range: [0.001, 0.1], log: true, default: 0.01}
  sharing: {range: [0.0, 1.0], default: 0.3}
