# SSVEP (Kalunga, Chevallier et al.): rest and three flicker rates, with events in -eve.fif files.
data:
  root: ../../shared/data/ssvep-exoskeleton
  subjects:                 # each subject's last recording is held out
    subject03: subject03/*_raw.fif
    subject04: subject04/*_raw.fif
    # Its recording of 2012.07.11 is a copy of one of subject03's, which a study refuses.
    subject07: subject07/record-[2012.07.18-*_raw.fif
    subject10: subject10/*_raw.fif
  classes: {13Hz: 2, 21Hz: 3, 17Hz: 4}      # add `rest: 1` to detect the absence of a command too
  frequencies: {13Hz: 13, 21Hz: 21, 17Hz: 17}
  trial: [1, 5]
preprocess:
  band: [5, 45]
  resample: 128
search:
  space: auto
