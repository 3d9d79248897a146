# Evoked responses: shrinkage LDA on the amplitudes.
model: shrinkage_lda
kind: classical
tags: {paradigm: evoked, linear_in: amplitudes}
parameters:
  band_low: {choice: [null, 1, 2], default: null}
  band_high: {choice: [5, 8, 12, 20], default: 12}
  max_rate: 128
  clip: {range: [2.5, 8.0], log: true, default: 4.0}
  damping: {range: [0.0, 1.0], default: 0.5}
  focus: {range: [0.0, 1.5], default: 0.5}
  penalty: {range: [0.03, 10.0], log: true, default: 0.5}
