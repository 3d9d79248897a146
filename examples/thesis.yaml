# The study of Bécares 2021, with each key that brings back one of its choices. It is far slower than
# kaya2018.yaml, which has hpo's defaults; docs/guides/convnet.md explains the differences.
# First: hpo fetch kaya2018
data:
  dataset: kaya2018     # its subjects, sessions, classes, trial, band and fractions
  root: ../data/kaya2018
preprocess:
  scale: session        # each session by its own statistics, the held-out one too
  # resample: 100       # windows of 0.5 and 1 s, as its text says; at 200 Hz they last half of that
search:
  space: deep_convnet
  sampler: hyperopt
  candidates: 250
  folds: 10
  pruning: false        # every candidate runs every fold
  fixed: {recipe: early_stopping}
validation:
  repeats: 10
  ensemble: 1           # the winner alone
