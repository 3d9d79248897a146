# Evoked responses: LDA with stationary noise and denoised class means.
model: stationary_lda
kind: classical
tags: {paradigm: evoked, linear_in: amplitudes}
parameters:
  band_low: {choice: [null, 1, 2], default: null}
  band_high: {choice: [8, 12, 20, 28], default: 20}
  max_rate: 128
  clip: {range: [2.5, 8.0], log: true, default: 4.0}
  damping: {range: [0.0, 1.0], default: 0.5}
  shrinkage: {range: [0.002, 0.3], log: true, default: 0.03}
  temporal_focus: {range: [0.3, 2.0], default: 1.0}
  spatial_focus: {range: [0.0, 1.5], default: 0.5}
