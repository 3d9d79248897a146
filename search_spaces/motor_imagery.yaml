# The space to use for motor imagery, at any rate and trial length. The five best candidates vote.
# docs/method.md says how it was chosen.
ensemble: 5
parameters:
  model: {choice: [log_power, eegnet], default: log_power}

  band_low: {choice: [null, 4, 8], default: null}    # Hz, within the study's own band
  band_high: {choice: [null, 30], default: null}
  window_share:                                      # of the trial
    - {choice: [0.35, 0.5, 0.75, 0.9], default: 0.5, when: {model: log_power}}
    - {choice: [0.5, 0.9], default: 0.9, when: {model: eegnet}}
  crop_offsets: any

  filters:
    - {choice: [16, 24, 48], default: 24, when: {model: log_power}}
    - {choice: [4, 8], default: 8, when: {model: eegnet}}
  kernel_seconds: {choice: [0.15, 0.25, 0.4], default: 0.25}
  stride: 2
  n_segments: {choice: [1, 2, 4], default: 1}
  second_pool_size: {choice: [8, 16], default: 8}

  recombined_segments: {choice: [1, 4], default: 1}
  noise: {choice: [0.0, 0.3], default: 0.0}
  amplitude_scaling: {choice: [0.0, 0.3], default: 0.0}
  dropout_rate:
    - {choice: [0.0, 0.2, 0.4], default: 0.0, when: {model: log_power}}
    - {choice: [0.1, 0.25, 0.5], default: 0.25, when: {model: eegnet}}

  n_steps: {choice: [150, 300, 600], default: 300}
  learning_rate:
    - {range: [1e-3, 2e-2], log: true, default: 3e-3, when: {model: log_power}}
    - {range: [3e-3, 3e-2], log: true, default: 1e-2, when: {model: eegnet}}
