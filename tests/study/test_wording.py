"""Whatever is wrong with a key, the message is ours, and names the key and a cure."""

import re
from typing import get_args

import pytest
import yaml
from pydantic import BaseModel

from hpo import InputError
from hpo.cli import main
from hpo.study import Study, catalogue, load_study
from hpo.study.parameter import Parameter
from hpo.study.recipe import Recipe
from hpo.study.space import Space
from tests.service.lab import Lab

DATA = "data: {subjects: {A: a.edf}}\n"
PYDANTIC = re.compile(
    r"Input should|\bvalid (int|bool|num|str|tuple|list|dict|path)|String should|Tuple should|"
    r"Value error|Field required|Extra inputs|match pattern|\^\[|unable to (parse|interpret)|"
    r"after validation|(greater|less) than|finite number|instance of|function-|constrained-|"
    r"<class|pydantic|JSON decode"
)
WRONG = [
    *(None, True, -1, 0, 0.5, 10**12, "", "word", "a/b" * 50),
    *([], [-1], ["word", "word"], [[1], [2]], [1] * 40, {"x": [{}]}),
]


def section_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def keys_of(section, path=()):
    for name, field in section.model_fields.items():
        yield (*path, name)
        inner = section_in(field.annotation)
        if inner and inner is not Space:
            yield from keys_of(inner, (*path, name, "A") if name == "subjects" else (*path, name))


SPACE = ("search", "space")
KEYS = [
    *keys_of(Study),
    ("data", "classes", "left"),
    ("data", "frequencies", "left"),
    ("search", "model"),
    *(("search", "fixed", name) for name in Recipe.model_fields),
    *(("search", "fixed", name) for name in catalogue.model_defaults("deep_convnet")),
    *((*SPACE, name) for name in (*Space.model_fields, "models", "include")),
    *((*SPACE, "models", "svm", name) for name in ("share", "parameters")),
    (*SPACE, "models", "svm", "parameters", "max_rate"),
    (*SPACE, "parameters", "model"),
    (*SPACE, "parameters", "noise"),
    *((*SPACE, "parameters", "noise", name) for name in Parameter.model_fields),
]


def study_with(path, value):
    study = section = {"data": {"subjects": {"A": "a.edf"}}}
    if path[:2] != SPACE:  # an empty space saves reading the default one
        study["search"] = {"space": {"parameters": {}}}
    for name in path[:-1]:
        if not isinstance(section.get(name), dict):
            needed = {"A": {"train": "a"}, "train": {"file": "a"}, "holdout": {"file": "b"}}
            needed["space"] = {} if "models" in path else {"parameters": {}}
            section[name] = needed.get(name, {})
        section = section[name]
    section[path[-1]] = value
    return study


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("service"))
    lab.finished_run("a")
    with lab.client() as client:
        yield client


@pytest.fixture
def refusal_of_command(tmp_path, monkeypatch, capsys):
    def refusal(text):
        (tmp_path / "study.yaml").write_text(text)
        monkeypatch.setattr("sys.argv", ["hpo", "run", str(tmp_path / "study.yaml")])
        with pytest.raises(SystemExit, match="2"):
            main()
        return capsys.readouterr().err

    return refusal


@pytest.mark.slow
def test_every_key_is_refused_in_our_words(client, refusal_of_command):
    for number, path in enumerate(KEYS):
        refused = []
        for value in WRONG:
            study = study_with(path, value)
            try:
                load_study(study)
            except InputError as error:
                assert not PYDANTIC.search(str(error)), (path, value)
                refused.append((study, str(error)))
        assert any(f"{path[-1]}: " in message for _, message in refused), (path, refused)
        # The command and the service each get one of this key's wrong values, in turns.
        text = yaml.safe_dump(refused[number % len(refused)][0])
        answer = client.post("/api/runs", content=text)
        assert answer.status_code == 422 and not PYDANTIC.search(answer.text), text
        assert not PYDANTIC.search(refusal_of_command(text)), text


def test_the_body_and_query_of_a_request_are_refused_in_our_words(client):
    routes = {
        "/api/runs/a/searches/S01-100/predictions": ("trials", "sfreq", "recording", "step", "x"),
        "/api/studies/draft": ("folder", "sfreq"),
        "/api/studies/edit": ("changes",),
    }
    answers = [
        client.post(route, json={key: value})
        for route, keys in routes.items()
        for key in keys
        for value in (None, -1, "\0", [[]])
    ]
    headers = {"Content-Type": "application/json"}
    for route in routes:
        answers += [client.post(route, content=body, headers=headers) for body in ("{", "[]", "")]
    answers.append(client.get("/api/comparison?by=colour"))
    answers.append(client.post("/api/runs/a/searches/S01-100/calibrations?trials=0&size=big"))
    for answer in answers:
        assert answer.status_code == 422 and not PYDANTIC.search(answer.text), answer.text


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("search: {fractions: [0.5, 1.0]}", "Write [50, 100]."),
        ("search: {fractions: [50%, 100%]}", "Write [50, 100]."),
        ("search: {fractions: 1.0}", "Write [100]."),
        ("preprocess: {band: 8-30}", "Write [8, 30]."),
        ("preprocess: {band: 0.5 to 40 Hz}", "Write [0.5, 40]."),
        ("preprocess: {band: alpha}", "[low, high] in Hz"),
        ("preprocess: {baseline: -0.2-0}", "Write [-0.2, 0]."),
        ("preprocess: {baseline: [0]}", "[start, end] in seconds"),
        ("search: {n_steps: 300}", "`search: {fixed: {n_steps: 300}}`"),
        ("search: {dropout_rate: 0.5}", "`search: {fixed: {dropout_rate: 0.5}}`"),
        ("search.n_steps: 300", "`search: {fixed: {n_steps: 300}}`"),
        ("search.candidates: 5", "`search: {candidates: 5}`"),
        ("search: {repeats: 3}", "`validation: {repeats: 3}`"),
        ("band: [8, 30]", "`preprocess: {band: [8, 30]}`"),
        ("validation: {baseline: svm}", "Did you mean 'baselines'?"),
        ("name: a/b", "no slash"),
        ("search: {space: {parameters: {channels: [[C3], [C4]]}}}", "`data.channels`"),
        ("search: {space: {parameters: {band: [[8, 13], [8, 30]]}}}", "`band_low`"),
        ("search: {space: {models: {svm: {share: -1}}}}", "models.svm.share: should be"),
        ("search: {timeout: soon}", "90 minutes"),
        ("search: {timeout: '1:30'}", "1h30"),
        ("search: {timeout: 500 ms}", "1h30"),
    ],
)
def test_a_likely_mistake_is_told_its_cure(refusal_of_command, text, cure):
    message = refusal_of_command(DATA + text)
    assert cure in message and len(message.splitlines()) == 1


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        *[("2 hours", 7200), ("90 minutes", 5400), ("1h30", 5400), ("1 h 30 min", 5400)],
        *[("1 Hour and 30 Minutes", 5400), ("1.5hrs", 5400), ("2m30", 150), ("1:30:00", 5400)],
        *[("1 day, 2 hours", 93_600), ("45 sec", 45), ("8h", 28_800), (2, 2), ("60", 60)],
    ],
)
def test_a_time_limit_may_be_written_in_words(written, seconds):
    limits = {"timeout": written, "fold_timeout": written}
    search = load_study(yaml.safe_load(DATA) | {"search": limits}).search
    assert search.timeout == search.fold_timeout == seconds
