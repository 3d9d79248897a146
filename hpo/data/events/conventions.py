"""What recorders, standards and habit call their events."""

import re
from functools import lru_cache

GDF_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
GDF_TRIAL, GDF_UNKNOWN_CUE, GDF_REJECTED = "768", "783", "1023"
START, END = r"start(s|ed)?|begin(s)?|on(set)?", r"end(s|ed)?|stop(ped)?|off(set)?"

# BrainVision puts a marker's type, such as Comment, before its text.
_BREAK = r"(comment/)?((bad|edge)?[ _]?boundary|bad_acq_skip)|new segment(/.*)?|-99"
_BAD = r"(Comment/)?((?i:bad)([\W_].*)?|BAD.*)"
# What follows a cue within its trial, and may repeat its code.
_RESPONSE_OR_FEEDBACK = (
    r"resp\w*|rt|r \d+|key\w*|button\w*|press\w*|answer|feedback|(in)?correct|reward|result"
    rf"|predict\w*|{END}"
)
_TRIAL_END = (
    r"800|768|786|32774|32780|t0|.*\b(end(s|ed)?|stop|off(set)?|rest|relax|pause|break|iti|blank"
    r"|fix(ation)?|cross|start of trial|trial start(ed)?)\b.*"
)
_NEVER_A_CLASS = (
    r"t0|ping|sync\w*|stim(ulus)?|status|muse .*|marker received.*|comment .*|sync ?status.*"
    r"|(.* )?(start\w*|begin\w*|baseline|beep|fix(ation)?|cross|blink|pause|break|iti|isi|blank"
    r"|instruction\w*|impedance\w*|ready|prepar\w*|complete\w*|calibration|train|segment"
    r"|recording|experiment|session|battery|(dis)?connected|artifacts?|artefacts?)( .*)?"
    # GDF's and OpenViBE's numbers for the above.
    r"|768|78[1356]|800|89[789]|27[67]|1010|10(23|7\d|8\d)|327[67]\d|3278\d|3328[12]"
)


def _spaced(code: str) -> str:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", code)
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def without_edge(code: str, edge: str) -> str:
    """What starts or ends, for the `edge` START or END. Empty if the code does not say so."""
    rest, n_found = re.subn(rf"\b({edge})\b", "", _spaced(code))
    return " ".join(rest.split()) if n_found else ""


def is_break(code: str) -> bool:
    """Whether this marks a place where the samples do not follow one another."""
    return bool(re.fullmatch(_BREAK, code, re.IGNORECASE))


def is_bad(code: str) -> bool:
    """Whether this marks a stretch that must not be used, as in MNE."""
    return bool(re.fullmatch(_BAD, code))


@lru_cache(maxsize=1000)
def is_response_or_feedback(code: str) -> bool:
    """Whether this names a response, feedback or an end, rather than a cue."""
    return bool(re.search(rf"\b({_RESPONSE_OR_FEEDBACK})\b", _spaced(code)))


@lru_cache(maxsize=1000)
def ends_trial(code: str) -> bool:
    """Whether this marks a trial's end, or the next one's beginning."""
    return bool(re.fullmatch(_TRIAL_END, _spaced(code)))


def is_never_a_class(code: str) -> bool:
    """Whether this is known to be no class."""
    return is_response_or_feedback(code) or bool(re.fullmatch(_NEVER_A_CLASS, _spaced(code)))
