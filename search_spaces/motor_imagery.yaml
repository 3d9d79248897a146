model: log_power
parameters:
  window_share: [0.5, 0.9]
