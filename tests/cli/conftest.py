import shutil
from pathlib import Path

import pytest

from tests.support import write_study


@pytest.fixture
def own_network(tmp_path):
    """Writes a study of `faulty_network` with these parameters, and gives its arguments."""

    def write(parameters, **search):
        (tmp_path / "lab").mkdir(exist_ok=True)
        shutil.copy(Path(__file__).with_name("faulty_network.py"), tmp_path / "lab")
        pinned = {"n_steps": 40, "learning_rate": 0.1, "notebook": str(tmp_path / "notebook")}
        space = {"model": "faulty_network:build", "parameters": pinned | parameters}
        study = write_study(
            tmp_path / "lab",
            search={"space": space} | search,
            validation={"repeats": 1, "baselines": []},
        )
        return study, "--out", tmp_path / "out", "--allow-code"

    return write
