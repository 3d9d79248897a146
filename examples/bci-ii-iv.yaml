# BCI Competition II, data set IV (Blankertz et al.): the half second before a left or right key
# press. The signal is a slow potential, so there is no high-pass.
data:
  root: ../../shared/data/bci-ii-iv
  subjects:
    aa:
      train: {file: sp1s_aa.mat, signals: x_train}
      holdout: {file: sp1s_aa.mat, signals: x_test, labels: test_labels.txt}
  classes: {left: 0, right: 1}
  sfreq: 100
preprocess:
  baseline: [0, 0.1]
search:
  space: auto
