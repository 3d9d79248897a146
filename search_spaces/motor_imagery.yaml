# Networks for motor imagery, at any rate and trial length. The five best candidates vote.
# docs/search-spaces.md gives the reasons for its defaults.
ensemble: 5
parameters:
  model: {choice: [log_power, eegnet], default: log_power}

  band_low:                                          # Hz, within the study's own band
    - {choice: [4, 7], default: 7, when: {model: log_power}}
    - {choice: [null, 4, 7], default: null, when: {model: eegnet}}
  band_high: {choice: [null, 30], default: null}
  skip:                                              # of the trial: its response to the cue
    - {range: [0.0, 0.2], step: 0.05, default: 0.1, when: {model: log_power}}
    - {choice: [0.0, 0.1], default: 0.0, when: {model: eegnet}}
  window_share: {choice: [0.5, 0.8, 0.93], default: 0.93}
  step_size:
    - {choice: [0.02], when: {window_share: 0.93}}
    - {choice: [0.1]}
  crop_offsets: any

  filters:
    - {choice: [32, 48], default: 48, when: {model: log_power}}
    - {choice: [4, 8], default: 8, when: {model: eegnet}}
  kernel_seconds: {choice: [0.15, 0.25, 0.35], default: 0.25}
  stride: 3
  n_segments: {choice: [1, 2, 3, 4], default: 3}
  second_pool_size: {choice: [8, 16], default: 8}

  recombined_segments: {choice: [1, 4], default: 1}
  noise: {choice: [0.0, 0.2], default: 0.0}
  l2: {range: [0.02, 0.4], log: true, default: 0.1}
  dropout_rate: {choice: [0.1, 0.25, 0.5], default: 0.25, when: {model: eegnet}}
  optimizer: {choice: [adamw], when: {model: log_power}}
  weight_decay: {range: [0.5, 4.0], log: true, default: 2.0, when: {model: log_power}}

  n_steps: {choice: [200, 300, 450], default: 300}
  learning_rate:
    - {range: [2e-3, 1.5e-2], log: true, default: 5e-3, when: {model: log_power}}
    - {range: [3e-3, 3e-2], log: true, default: 1e-2, when: {model: eegnet}}
