import shutil
from pathlib import Path

import pytest

from tests.support import write_study


@pytest.fixture
def own_model(tmp_path):
    """Writes a study of one of `faulty_models` with these parameters, and gives its arguments."""

    def write(model, parameters, **search):
        (tmp_path / "lab").mkdir(exist_ok=True)
        shutil.copy(Path(__file__).with_name("faulty_models.py"), tmp_path / "lab")
        pinned = {"notebook": str(tmp_path / "notebook")}
        if model == "network":
            pinned |= {"n_steps": 40, "learning_rate": 0.1}
        space = {"model": f"faulty_models:{model}", "parameters": pinned | parameters}
        study = write_study(
            tmp_path / "lab",
            search={"space": space} | search,
            validation={"repeats": 1, "baselines": []},
        )
        return study, "--out", tmp_path / "out", "--allow-code"

    return write
