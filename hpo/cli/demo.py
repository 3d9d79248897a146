"""The demo's simulated recordings and its study."""

from pathlib import Path

import yaml

from hpo.data.simulate import simulate
from hpo.writing import replacing

_SETTINGS = {
    "name": "simulated-demo",
    "search": {"candidates": 14, "folds": 5, "fractions": [25, 100], "fixed": {"n_steps": 200}},
    "validation": {"repeats": 3},
}


def write_demo_study(out: Path) -> Path:
    folder = out / "simulated"
    path = folder / "demo.yaml"
    if not path.exists():
        simulated = yaml.safe_load(simulate(folder, n_trials=300).read_text(encoding="utf-8"))
        text = yaml.safe_dump(simulated | _SETTINGS, sort_keys=False, default_flow_style=None)
        with replacing(path) as scratch:
            scratch.write_text(
                f"# A short search on simulated recordings.\n{text}", encoding="utf-8"
            )
    return path
