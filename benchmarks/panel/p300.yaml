# The P300 recordings of g.tec's BR41N.IO.
data:
  root: ../../../shared/data/gtec-p300
  subjects:
    S1: S1.mat
    S3: S3.mat
  signals: y
  marker: trig
  last_part: 0.4
  classes: {other: -1, target: 1}
  trial: [0, 0.8]
preprocess: {band: [0.5, 30], resample: 125}
