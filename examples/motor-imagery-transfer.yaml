# A search of networks on BCI Competition IV 2b (Leeb et al.) with a quarter of the training
# trials. Each network is first trained on the other three subjects.
data:
  root: ../../shared/data/bci-iv-2b
  subjects:
    S01: {train: "B01*T.mat", holdout: "B01*E.mat"}
    S04: {train: "B04*T.mat", holdout: "B04*E.mat"}
    S05: {train: "B05*T.mat", holdout: "B05*E.mat"}
    S08: {train: "B08*T.mat", holdout: "B08*E.mat"}
  classes: {left: 1, right: 2}
  sfreq: 250
  channels: [C3, Cz, C4]
preprocess:
  resample: 100
search:
  space: motor_imagery
  candidates: 100
  folds: 5                  # a quarter lies within one session
  fractions: [25]
transfer: true
