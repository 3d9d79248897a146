# OpenBCI recordings of imagined grasping against rest.
data:
  root: ../../../shared/data/openbci-grasp
  subjects:
    S01: {train: "edf01/00[23]/eeg.edf", holdout: [edf01/004/eeg.edf, edf01/005/eeg.edf]}
    S03: {train: "edf03/00[23]/eeg.edf", holdout: [edf03/004/eeg.edf, edf03/005/eeg.edf]}
    S05: {train: "edf05/00[23]/eeg.edf", holdout: [edf05/004/eeg.edf, edf05/Test4/eeg.edf]}
    S07: {train: "edf07/00[23]/eeg.edf", holdout: [edf07/004/eeg.edf, edf07/005/eeg.edf]}
    S09: {train: "edf09/00[23]/eeg.edf", holdout: [edf09/004/eeg.edf, edf09/005/eeg.edf]}
  classes: {grasp: OVTK_GDF_Right, rest: OVTK_GDF_Tongue}
  trial: [0, 4]
preprocess: {band: [4, 40]}
