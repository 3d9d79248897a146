import pytest

import hpo
from hpo.decoder import file as decoder_file
from hpo.decoder.decoder import pipeline_of
from tests.data.recordings import eeg, write_fif
from tests.decoder.streaming import fitted


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """Two simulated recordings, and `decoder.hpo` from the first, with trials of 1 s."""
    root = tmp_path_factory.mktemp("live")
    for seed, name in enumerate("ab"):
        write_fif(root / f"{name}_raw.fif", eeg(seed))
    data = {
        "root": root,
        "subjects": {"S": {"train": "a_raw.fif", "holdout": "b_raw.fif"}},
        "classes": {"left": 1, "right": 2},
        "trial": [0, 1],
    }
    preprocess = {"causal": True, "band": [4, 40], "resample": 100}
    decoder, ensemble, _ = fitted({"data": data, "preprocess": preprocess})
    stored = pipeline_of(decoder).model_dump(mode="json")
    (root / "decoder.hpo").write_bytes(decoder_file.dump(ensemble, stored)[1])
    return root


@pytest.fixture(scope="session")
def decoder(folder):
    return hpo.load_decoder(folder / "decoder.hpo")


@pytest.fixture(scope="session")
def expected(decoder, folder):
    return decoder.predict_recording(folder / "b_raw.fif")
