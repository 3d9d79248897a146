"""Held-out accuracy of four of braindecode's networks on BCI Competition IV 2b, with no search.

python benchmarks/braindecode_accuracy.py [MODEL...]
"""

import sys
import time

import numpy as np
from common import EXAMPLES

import hpo

MODELS = ("EEGNet", "ShallowFBCSPNet", "ATCNet", "EEGConformer")
RECIPE = {"n_steps": 300, "learning_rate": 2e-3}


def main() -> None:
    subjects = hpo.load_trials(EXAMPLES / "bci-iv-2b.yaml").values()
    for name in sys.argv[1:] or MODELS:
        network = hpo.NetworkClassifier(f"braindecode.models:{name}", hyperparameters=RECIPE)
        began = time.process_time()
        scores = [
            network.fit(train, train.metadata["label"]).score(holdout, holdout.metadata["label"])
            for train, holdout in subjects
        ]
        seconds, by_subject = (time.process_time() - began) / len(scores), np.round(scores, 2)
        print(f"{name}: {np.mean(scores):.3f} {by_subject}, {seconds:.0f} s a fit", flush=True)


if __name__ == "__main__":
    main()
