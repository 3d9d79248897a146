"""Stands in for `hpo run`: holds the run's lock until the test says how it is to end.

stand_in.py ORDERS STUDY --out FOLDER [options] [--dry-run]
"""

import json
import os
import shutil
import signal
import sys
import time
from pathlib import Path

from filelock import FileLock

if "--dry-run" in sys.argv:
    print(f"Estimated time: about {Path(sys.argv[2]).stat().st_size} s, a second for each byte.")
    sys.exit()

orders, folder = Path(sys.argv[1]), Path(sys.argv[4])
order = orders / folder.name
signal.signal(signal.SIGTERM, signal.SIG_IGN if folder.name == "deaf" else lambda *_: sys.exit(1))

with FileLock(folder / ".lock"):
    start = {"run": folder.name, "pid": os.getpid(), "arguments": sys.argv[2:]}
    with (orders / "starts").open("a") as file:
        file.write(json.dumps(start | {"token": os.environ.get("HPO_TOKEN")}) + "\n")
    for _ in range(3000):
        if order.exists():
            break
        time.sleep(0.02)
    match order.read_text():
        case "finish":
            shutil.copytree(orders / "finished", folder, dirs_exist_ok=True)
        case "interrupt":
            with (folder / "journal.jsonl").open("a") as journal:
                journal.write('{"kind": "stage", "stage": "stopped"}\n')
            sys.exit(1)
        case "die":
            os.kill(os.getpid(), signal.SIGKILL)
        case message:
            print(f"Loading\nError: {message}", file=sys.stderr)
            sys.exit(2)
