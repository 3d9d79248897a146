# SSVEP on a Muse headset (A. Barachant, muse-lsl). Right AUX is an electrode on POz.
# With no holdout named, the last of the six runs is held out.
data:
  root: ../../shared/data/muse-ssvep
  subjects:
    muse: "data_*.csv"
  classes: {30Hz: 1, 20Hz: 2}
  frequencies: {30Hz: 30, 20Hz: 20}
  trial: [0, 3]
preprocess:
  band: [5, 45]
  resample: 128
search:
  space: auto
