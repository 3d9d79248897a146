# For any paradigm. Each model is searched by itself on its share of the candidates,
# and the decoder's members come from the three best of each. A model without `parameters`
# has those of its own space. docs/auto.md describes the method.
ensemble: 3
models:
  # Rhythms
  tangent_space: {share: 12}
  filter_bank_tangent: {share: 12}
  filter_bank_csp: {share: 12}
  band_power: {share: 12}
  # Evoked responses
  stationary_lda: {share: 12}
  shrinkage_lda: {share: 12}
  xdawn_tangent: {share: 12}
  # SSVEP. All but trca need data.frequencies.
  cca: {share: 12}
  flicker_filters: {share: 12}
  narrow_band_tangent: {share: 12}
  trca: {share: 8}
  # Any of these
  eegnet:
    share: 1
    parameters:
      max_rate: 128
      filters: {choice: [8, 12], default: 8}
      kernel_seconds: {choice: [0.125, 0.25, 0.5], default: 0.25}
      second_pool_size: {choice: [4, 8], default: 8}
      dropout_rate: {choice: [0.25, 0.4], default: 0.25}
      window_share: 0.93
      step_size: 0.02
      crop_offsets: any
      learning_rate: {range: [4e-3, 1.2e-2], log: true, default: 5e-3}
      n_steps: 400
