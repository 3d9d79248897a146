# The N170 recordings of muse-lsl: faces against houses.
data:
  root: ../../../shared/data/muse-n170
  subjects:
    S1: {train: ["*15.3?.*.csv", "*15.40.*.csv"], holdout: "*15.4[25].*.csv"}
  channels: [TP9, AF7, AF8, TP10]
  classes: {house: 1, face: 2}
  trial: [0, 0.8]
preprocess: {band: [1, 30], resample: 128}
