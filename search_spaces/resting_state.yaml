# What `auto` is across people, where recordings are cut into windows. Nothing is locked to a cue
# there, so a window is taken whole, and the slowest rhythms and every channel may matter.
ensemble: 3
models:
  filter_bank_tangent:
    share: 12
    parameters:
      band_low: 1
      band_high: {choice: [30, 45], default: 45}
      n_bands: {choice: [4, 6, 8], default: 6}
      own_power: {range: [1.0, 3.0], default: 1.0}
      prefer_channels: all
      skip: 0.0
      max_rate: 128
      n_parts: 1
      overall_power: {range: [0.1, 1.0], default: 1.0}
      focus: {range: [0.0, 1.0], default: 0.3}
      penalty: {range: [0.3, 100.0], log: true, default: 5.0}
  tangent_space:
    share: 6
    parameters:
      band_low: 1
      band_high: {choice: [30, 45], default: 45}
      n_delays: {choice: [1, 2, 3], default: 2}
      own_power: {range: [1.0, 3.0], default: 1.0}
      prefer_channels: all
      skip: 0.0
      max_rate: 128
      n_parts: 1
      overall_power: {range: [0.1, 1.0], default: 1.0}
      focus: {range: [0.0, 1.0], default: 0.3}
      penalty: {range: [0.3, 100.0], log: true, default: 5.0}
  band_power:
    share: 12
    parameters:
      band_low: 1
      band_high: {choice: [30, 45], default: 45}
      n_bands: {choice: [5, 8, 12], default: 8}
      shrinkage: {range: [0.001, 0.1], log: true, default: 0.003}
      prefer_channels: all
      skip: 0.0
      max_rate: 128
      n_parts: 1
      overall_power: {range: [0.1, 1.0], default: 1.0}
      focus: {range: [0.0, 1.0], default: 0.5}
      penalty: {range: [0.3, 100.0], log: true, default: 5.0}
