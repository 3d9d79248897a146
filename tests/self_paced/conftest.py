import pytest

import hpo
from tests.self_paced import lab
from tests.support import run_here


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("self_paced")
    lab.save(root / "rest_raw.fif", lab.rest(0, 40))
    for day in (1, 2, 3):
        lab.save(root / f"day{day}_raw.fif", *lab.cued(day))
    return root


@pytest.fixture(scope="session")
def run(folder):
    return run_here(lab.study(folder), folder / "run")


@pytest.fixture(scope="session")
def decoder(run):
    return hpo.load_decoder(run.model_path("S100"))
