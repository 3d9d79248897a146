"""What the journal of an earlier release lacks, derived from what it holds."""

import re
from collections import Counter
from pathlib import PurePosixPath

from hpo.runs.journal import Record

_IN_REASON = {
    "behind": r"behind candidate (\d+)",
    "n_parameters": r"has ([\d,]+) weights, over search\.max_parameters",
}


def ending(record: Record) -> Record:
    """An `end` record, with the figures that only its reason gave."""
    found = {key: re.search(text, record.get("reason", "")) for key, text in _IN_REASON.items()}
    return {key: int(match[1].replace(",", "")) for key, match in found.items() if match} | record


def subjects(facts: Record, files: list[str]) -> list[str] | None:
    """Stand-ins for pooled trials' subjects: their recordings, each of which has one subject."""
    if facts["holdout"] == "subject" or facts.get("n_subjects", 1) == 1:
        return None
    n_trials = Counter(files)
    # A trial that is a file of its own lies in its class's folder, in its session's.
    return [f if n_trials[f] > 1 else str(PurePosixPath(f).parent.parent) for f in files]
