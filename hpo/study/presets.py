"""Published data sets' studies, named by ``data.dataset``."""

from collections.abc import Callable
from typing import Any

# The CLA recordings of Kaya et al. 2018: subject → date (YYMMDD) → file number at figshare.
KAYA_RECORDINGS = {
    "A": {"160108": 9636466},
    "B": {"151019": 9636463, "151020": 9636469, "151215": 9636472},
    "C": {"151126": 9636475, "151216": 9636478, "151223": 9636481},
    "D": {"151125": 9636484},
    "E": {"151225": 9636487, "160119": 9636490, "160122": 9636496},
    "F": {"150916": 9636493, "150917": 9636505, "150928": 9636502},
    "J": {"170504": 12400406, "170508": 12400412, "170510": 12400409},
}
THESIS_SUBJECTS = ("B", "C", "E", "F")
THESIS_FRACTIONS = (25, 50, 75, 100)


def _kaya2018(study: dict[str, Any]) -> dict[str, Any]:
    """The study of Bécares 2021."""
    search = study.get("search")
    gives_fractions = isinstance(search, dict) and "fractions" in search
    subjects: dict[str, Any] = {}
    for name, dates in KAYA_RECORDINGS.items():
        files = [f"**/CLA*Subject{name}*{date}*.mat" for date in dates]
        subjects[name] = {"train": files[:2], "holdout": files[2:]}
        if name in ("C", "E") and not gives_fractions:
            subjects[name]["fractions"] = [10, 15, 25, 50, 75, 100]
    data: dict[str, Any] = {"classes": {"left": 1, "right": 2}, "trial": [0, 1]}
    given = study["data"]
    chosen = given.get("subjects") or given.get("only") or list(THESIS_SUBJECTS)
    names = chosen if isinstance(chosen, list | tuple) else [chosen]
    if not isinstance(chosen, dict) and "{" not in str(chosen) and "pattern" not in given:
        are_known = all(str(name) in subjects for name in names)
        # An unknown name is left to `only`, whose error lists the subjects that there are.
        data["subjects"] = {name: subjects[name] for name in names} if are_known else subjects
        given = given | {"subjects": data["subjects"]} | ({} if are_known else {"only": names})
    return {
        "data": data | given,
        "preprocess": {"band": [0.1, 40], "reference": "average"},
        "search": {"fractions": list(THESIS_FRACTIONS)},
    }


PRESETS: dict[str, Callable[[dict[str, Any]], dict[str, Any]]] = {"kaya2018": _kaya2018}


def apply_preset(study: dict[str, Any]) -> dict[str, Any]:
    """The study with its preset's settings wherever it gives none of its own."""
    data = study.get("data")
    name = data.get("dataset") if isinstance(data, dict) else None
    if not isinstance(name, str) or name not in PRESETS:
        return study
    preset = PRESETS[name](study)
    merged = study | {"data": preset.pop("data")}
    for section, defaults in preset.items():
        written = study.get(section) or {}
        merged[section] = defaults | written if isinstance(written, dict) else written
    return merged
