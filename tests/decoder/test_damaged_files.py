"""A damaged decoder is refused as it is loaded, with the cause."""

import io
import json
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpo
from hpo.errors import InputError
from tests.decoder.streaming import fitted
from tests.support import planted, write_session

KERAS = Path(__file__).parents[1] / "fixtures" / "format-1" / "run" / "models" / "A100.keras"
TRIALS = np.random.default_rng(0).normal(0, 10, (2, 3, 60))


@pytest.fixture(scope="module")
def valid(tmp_path_factory):
    root = tmp_path_factory.mktemp("damaged")
    for seed, name in enumerate("ab"):
        write_session(root / f"{name}.mat", planted(seed=seed))
    subjects = {"S": {"train": "a.mat", "holdout": "b.mat"}}
    study = {"data": {"root": root, "subjects": subjects, "sfreq": 50}}
    fitted(study, ("tangent_space", "shrinkage_lda", "knn"))[0].save(root / "valid.hpo")
    return root / "valid.hpo"


def entries_of(path):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


def packed(entries, folder, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(folder / "changed.hpo", "w", method) as file:
        for name, content in entries.items():
            file.writestr(name, content)
    return folder / "changed.hpo"


def with_array(entries, name, change):
    np.save(content := io.BytesIO(), change(np.load(io.BytesIO(entries[name]))))
    return entries | {name: content.getvalue()}


def with_values(entries, value, *places):
    description = json.loads(entries["hpo.json"])
    for *parents, key in places:
        node = description
        for parent in parents:
            node = node[parent]
        node[key] = value
    return entries | {"hpo.json": json.dumps(description)}


def places_in(node, place=()):
    """Of a list, only the first item's."""
    children = node.items() if isinstance(node, dict) else ()
    for key, child in enumerate(node[:1]) if isinstance(node, list) else children:
        yield (*place, key)
        yield from places_in(child, (*place, key))


def test_a_decoder_that_was_zipped_anew_decides_as_before(valid, tmp_path):
    again = hpo.load_decoder(packed(entries_of(valid), tmp_path))
    assert (again.predict_proba(TRIALS) == hpo.load_decoder(valid).predict_proba(TRIALS)).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda array: array * np.nan, "holds NaN"),
        (lambda array: array[:-1], "has the shape"),
        (lambda array: array[None], "has the shape"),
        (lambda array: array.astype(str), "holds no numbers"),
        (None, "is missing"),
    ],
)
def test_every_array_is_checked(valid, tmp_path, change, cause):
    entries = entries_of(valid)
    for name in (name for name in entries if name.startswith("member_")):
        without = {other: entries[other] for other in entries if other != name}
        damaged = with_array(entries, name, change) if change else without
        with pytest.raises(InputError, match=f"in member {name[7]}, the array '\\w+' {cause}"):
            hpo.load_decoder(packed(damaged, tmp_path))


@pytest.mark.parametrize("name", ["seen/likeness.npy", "seen/anchors.npy"])
def test_the_digests_are_checked(valid, tmp_path, name):
    damaged = with_array(entries_of(valid), name, lambda array: array.astype(float))
    with pytest.raises(InputError, match=f"{name} holds no digests"):
        hpo.load_decoder(packed(damaged, tmp_path))


@pytest.mark.parametrize(
    ("value", "places", "cause"),
    [
        (10**9, [("shape", "n_times"), ("pipeline", "n_times")], "too long for a trial"),
        ([-1e7, 0], [("pipeline", "baseline")], "too long for a trial"),
        (61, [("pipeline", "n_times")], "n_times is 60, and its preprocessing's 61"),
        (np.nan, [("weighting", "factors", 0)], "factors holds NaN"),
        ([0], [("weighting", "offsets")], "offsets has the shape"),
        ([[1]], [("members", 1, "covariance")], "member 1's covariance"),
        (10**12, [("members", 2, "values", "n_bands")], "n_bands"),
        (-1, [("pipeline", "amplitude")], "amplitude of -1"),
        ([], [("members",)], "no member"),
        ("other", [("levelling",)], "levelling"),
    ],
)
def test_the_description_is_checked(valid, tmp_path, value, places, cause):
    with pytest.raises(InputError, match=cause):
        hpo.load_decoder(packed(with_values(entries_of(valid), value, *places), tmp_path))


@pytest.mark.slow
def test_a_network_with_a_nan_weight_is_refused(tmp_path):
    entries = entries_of(KERAS)
    with h5py.File(weights := io.BytesIO(entries["model.weights.h5"]), "r+") as file:
        file.visit((names := []).append)
        file[next(name for name in names if name.endswith("vars/0"))][...] = np.nan
    with pytest.raises(InputError, match="holds NaN"):
        hpo.load_decoder(packed(entries | {"model.weights.h5": weights.getvalue()}, tmp_path))


def test_a_member_that_gives_nan_from_finite_arrays_is_refused(valid, tmp_path):
    entries = with_array(entries_of(valid), "member_0/filters.npy", lambda array: array * 1e30)
    with pytest.raises(InputError, match="member 0"):
        hpo.load_decoder(packed(entries, tmp_path))


def test_deep_nesting_and_a_damaged_deflate_stream(valid, tmp_path):
    with pytest.raises(InputError, match="nested too deeply"):
        hpo.load_decoder(packed({"hpo.json": "[" * 200_000}, tmp_path))
    content = bytearray((path := packed(entries_of(valid), tmp_path)).read_bytes())
    content[content.index(b"hpo.json") + len("hpo.json")] = 0xFF
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"bytes of hpo\.json are damaged"):
        hpo.load_decoder(path)


@pytest.mark.parametrize("hides_its_size", [False, True])
def test_a_small_file_never_takes_much_memory(tmp_path, hides_its_size):
    path = packed({"hpo.json": "[" + "0," * 8_000_000 + "0]"}, tmp_path)
    if hides_its_size:
        content = bytearray(path.read_bytes())
        at = content.rindex(b"PK\1\2") + 24  # the unpacked size, in the zip's directory
        content[at : at + 4] = (100).to_bytes(4, "little")
        path.write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="are damaged" if hides_its_size else "would unpack"):
            hpo.load_decoder(path)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


ODD_VALUES = [None, True, -1, 0, 0.5, 10**12, 1e308, np.nan, np.inf, "", "x", [], [[]], [1], {}]


@settings(max_examples=250)
@given(data=st.data())
@pytest.mark.slow
def test_a_mutated_file_is_refused_or_gives_probabilities(valid, data):
    entries, folder = entries_of(valid), valid.parent
    kind = data.draw(st.sampled_from(["value", "value", "entry", "archive"]))

    def mutated(content):
        at = data.draw(st.integers(0, len(content) - 1))
        return content[:at] + data.draw(st.binary(min_size=4, max_size=4)) + content[at + 4 :]

    if kind == "value":
        place = data.draw(st.sampled_from(list(places_in(json.loads(entries["hpo.json"])))))
        entries = with_values(entries, data.draw(st.sampled_from(ODD_VALUES)), place)
    elif kind == "entry":
        name = data.draw(st.sampled_from(sorted(entries)))
        entries[name] = mutated(entries[name])
    path = packed(entries, folder)
    if kind == "archive":
        path.write_bytes(mutated(path.read_bytes()))
    try:
        probabilities = hpo.load_decoder(path).predict_proba(TRIALS)
    except InputError:
        return
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
