"""What the papers of public data sets say, and their files do not."""

import re
from dataclasses import dataclass

from hpo.data.inspection.summary import Entry, Summary
from hpo.data.recording import Published

# PhysioNet's motor imagery set gives two tasks the same codes; only a run's number tells which.
PHYSIONET_TASKS = {"left or right fist": ("left", "right"), "fists or feet": ("fists", "feet")}


@dataclass(frozen=True)
class BnciSet:
    name: str
    cue: float  # seconds after the start of the trial, which is all that the file marks
    n_eeg: int  # the channels after these are EOG


_BNCI = {  # by channels and rate
    (25, 250.0): BnciSet("001-2014", 2, 22),
    (15, 512.0): BnciSet("002-2014", 3, 15),
    (6, 250.0): BnciSet("004-2014", 3, 3),
}


def physionet_task(entry: Entry) -> str | None:
    run = re.fullmatch(r"S\d{3}R(\d\d)\.edf", entry.path.name)
    if not run or not {"T1", "T2"} <= set(entry.summary.counts) <= {"T0", "T1", "T2"}:
        return None
    return "fists or feet" if int(run[1]) % 4 in (1, 2) else "left or right fist"


def bnci_set(summary: Summary) -> BnciSet | None:
    if summary.published is not Published.BNCI:
        return None
    return _BNCI.get((len(summary.ch_names), summary.sfreq or 0))


def is_kaya(summary: Summary) -> bool:
    return summary.published is Published.KAYA
