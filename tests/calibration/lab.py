"""Simulated subjects who share a rhythm, and a study of them."""

from dataclasses import replace

import numpy as np

from tests.support import planted, write_session, write_study

SPACE = {"models": ["band_power", "shrinkage_lda"]}
EFFECT = 0.45


def person(seed, n_trials=40, effect=EFFECT):
    trials = planted(n_trials, effect=effect, seed=seed)
    return replace(trials, subjects=np.full(n_trials, f"S{seed}"))


def study(folder, subjects="ABC", sizes=(0, 1, 2, 5), search=None, **sections):
    search = {"space": SPACE, "candidates": 2} | (search or {})
    sections = {
        "transfer": True,
        "validation": {"baselines": [], "calibration": list(sizes)},
    } | sections
    return write_study(folder, subjects, effect=EFFECT, search=search, **sections)


def spoil(folder, subject, session, keep=0):
    """Make noise of a session's signals, but for its first `keep` trials."""
    seed = 10 * ord(subject) + ("t1", "t2", "h").index(session)
    trials = planted(effect=EFFECT, seed=seed)
    trials.signals[keep:] = planted(effect=0, seed=seed + 5).signals[keep:]
    write_session(folder / f"{subject}-{session}.mat", trials)
