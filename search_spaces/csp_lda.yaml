# Rhythms: the log power of common spatial patterns. The defaults are the textbook's.
model: csp_lda
kind: classical
tags: {paradigm: rhythms, linear_in: powers}
parameters:
  band_low: {choice: [4, 8, 12], default: 8}
  band_high: {choice: [26, 30, 40], default: 30}
  n_bands: 1
  n_components: {choice: [2, 4, 6, 8], default: 4}
  shrinkage: {range: [0.001, 0.1], log: true, default: 0.005}
  skip: {choice: [0.0, 0.12, 0.25], default: 0.12}   # of the trial: its response to the cue
  max_rate: 128
  n_parts: 1
  overall_power: 1.0
  focus: 0.0
  penalty: {range: [0.03, 10.0], log: true, default: 0.3}
