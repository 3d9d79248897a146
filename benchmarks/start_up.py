"""The time to import hpo, load a decoder and make the first decision, against a release's.

    git worktree add ../release RELEASE
    python benchmarks/start_up.py ../release DECODER [DECODER ...] [--python .venv-small/bin/python]

The decoders must be the release's, so that both can open them. Each time is of a new process, from
its start to its exit. The two take turns, after one round that compiles the modules and is not
counted.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

HERE = Path(__file__).parents[1]
FIRST_DECISION = """
import sys, numpy as np, hpo
decoder = hpo.load_decoder(sys.argv[1])
stream, noise = decoder.stream(), np.random.default_rng(0)
while not stream.ready:
    stream.push(noise.normal(0, 10, (len(decoder.ch_names), 32)))
print(*stream.predict_proba())
"""


def first_decision(python: str, source: Path, decoder: Path) -> tuple[float, list[float]]:
    """The seconds that it took, and the probabilities."""
    began = time.perf_counter()
    printed = subprocess.check_output(
        [python, "-W", "ignore", "-c", FIRST_DECISION, decoder.resolve()],
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source.resolve())},
    )
    return time.perf_counter() - began, list(map(float, printed.split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("decoders", type=Path, nargs="+")
    parser.add_argument("--python", default=sys.executable, help="for this checkout")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    # Not `resolve`, which would follow the link out of the environment.
    versions = [(sys.executable, arguments.release), (str(Path(arguments.python).absolute()), HERE)]
    print("| Decoder | Release | Now | Ratio | Largest change of a probability |")
    print("|---|--:|--:|--:|--:|")
    for decoder in arguments.decoders:
        first, *rounds = (
            [first_decision(python, source, decoder) for python, source in versions]
            for _ in range(1 + arguments.rounds)
        )
        before, now = (median(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True))
        change = max(abs(old - new) for old, new in zip(first[0][1], first[1][1], strict=True))
        print(f"| {decoder} | {before:.2f} s | {now:.2f} s | {now / before:.2f} | {change:.0e} |")


if __name__ == "__main__":
    main()
