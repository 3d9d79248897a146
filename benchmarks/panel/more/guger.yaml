# Guger et al. 2009, BNCI 003-2015: a speller of 6 × 6 symbols. Each subject's second word is held out.
data:
  root: ../../../../shared/data/guger-speller
  subjects:
    s6: {train: s6.mat, holdout: {file: s6.mat, signals: s6.test}}
    s7: {train: s7.mat, holdout: {file: s7.mat, signals: s7.test}}
    s8: {train: s8.mat, holdout: {file: s8.mat, signals: s8.test}}
  marker: ch11
  speller:
    stimulus: ch10
    columns: [1, 2, 3, 4, 5, 6]
    rows: [7, 8, 9, 10, 11, 12]
  trial: [0, 0.8]
preprocess: {band: [0.5, 30], resample: 128}
