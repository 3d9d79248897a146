"""The manual's studies are ones that hpo accepts."""

import re
from pathlib import Path

import pytest

from hpo.study import load_study
from hpo.study.document import parse_document

ROOT = Path(__file__).parents[1]
STUDIES = [
    pytest.param(block, id=str(page.relative_to(ROOT)))
    for page in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    for block in re.findall(r"```yaml\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    if re.search(r"^(data:$|search:|preprocess:|validation:)", block, re.MULTILINE)
] + [
    pytest.param(path.read_text(encoding="utf-8"), id=path.name)
    for path in sorted(ROOT.glob("examples/*.yaml"))
]


@pytest.mark.parametrize("text", STUDIES)
def test_a_study_in_the_manual_loads(text):
    given = parse_document(text.encode(), "the manual").content
    study = load_study({"data": {"subjects": {"S01": "*.edf"}}} | given, allow_code=True)
    assert study.search.models
