# Rhythms: the log power of each whitened channel in each band.
model: band_power
kind: classical
tags: {paradigm: rhythms, linear_in: powers}
parameters:
  band_low: {choice: [4, 7], default: 7}
  band_high: {choice: [32, 40], default: 32}
  n_bands: {choice: [3, 5, 8, 12], default: 5}
  shrinkage: {range: [0.001, 0.1], log: true, default: 0.003}
  prefer_channels: {choice: [motor, all], default: motor}
  skip: {choice: [0.0, 0.12, 0.25], default: 0.12}   # of the trial: its response to the cue
  max_rate: 128
  n_parts: {choice: [1, 2, 3, 4], default: 2}
  overall_power: {range: [0.1, 1.0], default: 0.4}
  focus: {range: [0.0, 1.0], default: 0.5}
  penalty: {range: [0.3, 20.0], log: true, default: 2.0}
