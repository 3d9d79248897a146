# PhysioNet's EEG Motor Movement/Imagery Dataset, subjects 2 to 7: left against right fist.
data:
  root: ../../../shared/data/eegmmidb-subjects
  subjects:
    S002: {train: "S002/*R0[3478].edf", holdout: "S002/*R1[12].edf"}
    S003: {train: "S003/*R0[3478].edf", holdout: "S003/*R1[12].edf"}
    S004: {train: "S004/*R0[3478].edf", holdout: "S004/*R1[12].edf"}
    S005: {train: "S005/*R0[3478].edf", holdout: "S005/*R1[12].edf"}
    S006: {train: "S006/*R0[3478].edf", holdout: "S006/*R1[12].edf"}
    S007: {train: "S007/*R0[3478].edf", holdout: "S007/*R1[12].edf"}
  classes: {left: T1, right: T2}
  trial: [0, 4]
preprocess: {band: [4, 40], resample: 100}
