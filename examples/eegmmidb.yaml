# PhysioNet's motor imagery (Schalk et al.), subject 1: imagined fists or feet.
# Runs 6 and 10 train and run 14 is held out. Runs 4, 8 and 12 are left or right fist.
data:
  root: ../../shared/data/eegmmidb
  subjects:
    S001: {train: [S001R06.edf, S001R10.edf], holdout: S001R14.edf}
  classes: {fists: T1, feet: T2}
  trial: [0.5, 3.5]
preprocess:
  band: [7, 30]
search:
  space: auto
