"""A study as people type it, or paste it from a web page."""

import pytest

from hpo.errors import InputError
from hpo.study import load_study

STUDY = """data:
  subjects: {anna: "día 1.edf"}
  unit: uV
  trial: [-0.5, 1]
preprocess:
  reference: average
"""


def read(folder, text):
    (folder / "study.yaml").write_text(text, encoding="utf-8")
    study = load_study(folder / "study.yaml")
    return study.data, study.preprocess


@pytest.mark.parametrize(
    "text",
    [
        STUDY.replace("average", "AVERAGE"),
        STUDY.replace("uV", "µV"),
        STUDY.replace("  ", "\u00a0\u00a0").replace(": ", ":\u00a0"),
        STUDY.replace('"día 1.edf"', "“día 1.edf”"),
        STUDY.replace("-0.5", "−0.5"),
        f"```yaml\n{STUDY}```\n",
    ],
)
def test_it_is_read_as_meant(tmp_path, text):
    assert read(tmp_path, text) == read(tmp_path, STUDY)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("  unit", "\tunit", "line 3.*has a tab"),
        ("unit: ", "unit = ", "a colon and a space"),
        ("-0.5", "0,5", "a point for decimals"),
        ("día 1", r"C:\data\x", "backslash"),
    ],
)
def test_a_slip_is_named(tmp_path, old, new, expected):
    with pytest.raises(InputError, match=expected):
        read(tmp_path, STUDY.replace(old, new))
