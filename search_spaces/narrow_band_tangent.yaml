# SSVEP: the tangent space of a narrow band at each stimulus and harmonic.
model: narrow_band_tangent
kind: classical
tags: {paradigm: ssvep}
parameters:
  prefer_channels: {choice: [posterior, all], default: posterior}
  skip: {choice: [0.0, 0.1, 0.2], default: 0.0}   # of the trial: before the response has built up
  max_rate: 256
  n_harmonics: {choice: [1, 2, 3], default: 2}
  bandwidth: {range: [0.3, 2.0], log: true, default: 0.6}   # Hz
  focus: {range: [0.0, 1.0], default: 0.3}
  penalty: {range: [0.1, 5.0], log: true, default: 0.7}
