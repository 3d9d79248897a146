import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpo import InputError
from hpo.study import load_study
from hpo.study.document import parse_document

DATA = "data:\n  subjects:\n    A: {train: a.edf, holdout: b.edf}\n"


def load(tmp_path, text, encoding="utf-8", **options):
    path = tmp_path / "mine.yaml"
    path.write_bytes(text.encode(encoding))
    return load_study(path, **options)


def test_all_but_data_is_optional(tmp_path):
    study = load(tmp_path, DATA)
    assert (study.name, study.data.root) == ("mine", tmp_path)
    assert (study.search.sampler, study.search.folds, study.search.fractions) == (
        "optuna",
        10,
        (100,),
    )
    assert study.search.pruning and study.adapt is None and study.preprocess.scale == "train"


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("serch: {}", r"line 4: serch: unknown key 'serch'. Did you mean 'search'"),
        ("search:\n  seed: 1\n  candidate: 3", r"line 6: .*Did you mean 'candidates'"),
        ("search:\n  fixed:\n    n_step: 3", r"line 6: .*Did you mean 'n_steps'"),
        ("search: {fixed: {learning_rate: -1}}", "learning_rate: should be above 0; got -1"),
        ("search: {fixed: {activation: soft}}", "should be one of relu"),
        ("search: {fixed: {kernel_size: 2.5}}", "whole number"),
        ("search: {folds: 1}", "search.folds: should be at least 2, or 'sessions' or 'auto'"),
        ("search: {fractions: [0]}", "search.fractions"),
        ("search: {sampler: tpe}", "'optuna', 'hyperopt' or 'random'"),
        ("search: {space: deep_convet}", "Did you mean 'deep_convnet'"),
        ("search: {model: eegnt}", "Did you mean 'eegnet'"),
        ("search: {model: 'os:system'}", "--allow-code"),
        ("search: {space: {model: 'os:system', parameters: {}}}", "--allow-code"),
        ("search: {space: {parameters: {model: [eegnet, 'os:system']}}}", "--allow-code"),
        ("validation: {baselines: cca}", "data.frequencies"),
        ("name: a\nname: b", "line 5: 'name' is given twice"),
        ("name: ../up", "name"),
        ('"\\ud800": 1', "no valid character"),
        ("search: {space: ~nobody9/space.yaml}", "not a usable path"),
        ("name: !!python/object/apply:os.getcwd []", "tag .* is not allowed"),
        ("name: *.edf", "not valid YAML"),
        ("name: " + "[" * 5000, "nests more than"),
        ("name: &a [*a]", "aliases expand"),
        ("name: [" + "1," * 200_000 + "]", "holds over 100,000 values"),
        ("#" * 1_000_001, "too large"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_study_names_the_line_and_the_cure(tmp_path, extra, expected):
    with pytest.raises(InputError, match=expected):
        load(tmp_path, DATA + extra)


@pytest.mark.slow
def test_aliases_cannot_blow_up(tmp_path):
    levels = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}'] * 9)}]" for i in range(1, 12)]
    with pytest.raises(InputError, match="aliases expand"):
        load(tmp_path, "\n".join(["k0: &k0 [1]", *levels]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_yaml_is_read_as_people_mean_it(tmp_path, encoding):
    text = (
        "data:\r\n  subjects:\r\n    01: {train: a}\r\n    no: {train: b}\r\n    Zoé: {train: c}"
        "\r\n"
        "search: {fixed: {learning_rate: 1e-3}, timeout: 2h, pruning: no}\r\n"
    )
    study = load(tmp_path, text, encoding)
    assert list(study.data.subjects) == ["01", "no", "Zoé"]
    assert (study.search.fixed["learning_rate"], study.search.timeout) == (0.001, 7200)
    assert study.search.pruning is False


def test_a_stored_study_loads_as_it_was(tmp_path):
    study = load(tmp_path, DATA + "adapt: {causal: true}\nsearch: {space: motor_imagery}")
    stored = study.model_dump(mode="json")
    assert load_study(stored).model_dump(mode="json") == stored


def test_a_space_file_lies_beside_the_study_and_names_its_own_lines(tmp_path):
    (tmp_path / "space.yaml").write_text("parameters:\n  pool_size: [2]\n  kernel_size: {rang: 1}")
    with pytest.raises(InputError, match=r"space.yaml, line 3: .*Did you mean 'range'"):
        load(tmp_path, DATA + "search: {space: space.yaml}")


def test_a_users_network_brings_its_own_hyperparameters(tmp_path):
    (tmp_path / "space.yaml").write_text("parameters: {units: [8, 16]}")
    study = load(tmp_path, DATA + "search: {model: 'a.b:c', space: space.yaml}", allow_code=True)
    assert study.search.space.nearest({}, study.search.fixed) == {"model": "a.b:c", "units": 8}


@pytest.mark.parametrize("key", ["space", "warm_start"])
def test_paths_stay_inside_a_data_root(tmp_path, key):
    with pytest.raises(InputError, match="outside the data root"):
        load(tmp_path, DATA + f"search: {{{key}: ../other}}", data_root=tmp_path)


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 200) | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                ["space", "parameters", "fixed", "model", "choice", "range", "when", "x"]
            ),
            inner,
            max_size=3,
        )
    ),
)


@given(st.sampled_from(["search", "validation", "adapt", "preprocess", "data"]), _VALUES)
@pytest.mark.slow
def test_any_value_gives_a_study_or_an_input_error(section, value):
    document = parse_document(DATA.encode(), "study")
    try:
        assert load_study(document.content | {section: value}).data.root.is_absolute()
    except InputError as error:
        assert str(error).startswith("study")
