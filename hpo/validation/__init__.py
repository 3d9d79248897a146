"""Winners on the holdout: metrics and baselines."""
