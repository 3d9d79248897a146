"""Files → `Trials`: reading, preprocessing, folds and simulation."""
