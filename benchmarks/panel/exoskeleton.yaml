# Kalunga et al. 2016: SSVEP at three rates, and rest.
data:
  root: ../../../shared/data/ssvep-exoskeleton
  subjects:
    S03: "subject03/*_raw.fif"
    S04: "subject04/*_raw.fif"
    S07: "subject07/record-[2012.07.18-*_raw.fif"
    S10: "subject10/*_raw.fif"
  classes: {rest: 1, 13Hz: 2, 21Hz: 3, 17Hz: 4}
  frequencies: {13Hz: 13, 21Hz: 21, 17Hz: 17}
  trial: [1, 5]
preprocess: {band: [5, 45], resample: 128}
