# Evoked responses: covariances with the xDAWN-filtered responses, in the tangent space.
model: xdawn_tangent
kind: classical
tags: {paradigm: evoked}
parameters:
  band_low: {choice: [null, 1, 2], default: null}
  band_high: {choice: [12, 20, 28], default: 20}
  max_rate: 128
  clip: {range: [2.5, 8.0], log: true, default: 4.0}
  damping: {range: [0.0, 1.0], default: 0.5}
  n_components: {choice: [2, 3, 4, 6], default: 3}
  focus: {range: [0.0, 1.0], default: 0.3}
  penalty: {range: [0.3, 30.0], log: true, default: 3.0}
