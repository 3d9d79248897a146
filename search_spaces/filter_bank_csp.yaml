# Rhythms: common spatial patterns in each of several bands.
model: filter_bank_csp
kind: classical
tags: {paradigm: rhythms, linear_in: powers}
parameters:
  band_low: {choice: [4, 7], default: 7}
  band_high: {choice: [32, 40], default: 32}
  n_bands: {choice: [1, 3, 5, 7], default: 5}
  n_components: {choice: [2, 4, 6, 8], default: 4}
  shrinkage: {range: [0.001, 0.1], log: true, default: 0.005}
  prefer_channels: {choice: [motor, all], default: motor}
  skip: {choice: [0.0, 0.12, 0.25], default: 0.12}   # of the trial: its response to the cue
  max_rate: 128
  n_parts: {choice: [1, 2, 3, 4], default: 2}
  overall_power: {range: [0.1, 1.0], default: 0.4}
  focus: {range: [0.0, 1.0], default: 0.3}
  penalty: {range: [1.0, 30.0], log: true, default: 6.0}
