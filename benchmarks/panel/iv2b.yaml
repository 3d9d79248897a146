# BCI Competition IV 2b, as trials of 4 s: imagery of the left against the right hand.
data:
  root: ../../../shared/data/bci-iv-2b
  subjects:
    S01: {train: "B01*T.mat", holdout: "B01*E.mat"}
    S04: {train: "B04*T.mat", holdout: "B04*E.mat"}
    S05: {train: "B05*T.mat", holdout: "B05*E.mat"}
    S08: {train: "B08*T.mat", holdout: "B08*E.mat"}
  classes: {left: 1, right: 2}
  sfreq: 250
  channels: [C3, Cz, C4]
preprocess: {resample: 100}
