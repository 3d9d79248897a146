# Kołodziej et al. 2023: SSVEP with one recording for each rate, cut as `hpo init` cuts it.
data:
  root: ../../../../shared/data/warsaw-ssvep
  subjects:
    Subject_1: {train: "Subject_1/*_train_*", holdout: "Subject_1/*_test_*"}
    Subject_2: {train: "Subject_2/*_train_*", holdout: "Subject_2/*_test_*"}
  class_from: path
  classes: [5Hz, 6Hz, 7Hz, 8Hz]
  frequencies: {5Hz: 5, 6Hz: 6, 7Hz: 7, 8Hz: 8}
  window: 2
  step: 0.5
  sfreq: 256
preprocess: {band: [3, 45], resample: 128}
