"""Stand-ins for ray, hpo and Slurm's commands. They record their arguments and start nothing."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import pytest

DOCKER = Path(__file__).parents[2] / "docker"

COMMAND = """
import json, os, signal, sys, time

name, arguments = os.path.basename(sys.argv[0]), sys.argv[1:]

def record(name):
    bootstrap = os.path.exists(os.path.expanduser("~/ray_bootstrap_config.yaml"))
    ours = {k: v for k, v in os.environ.items() if k.startswith(("RAY_", "STAND_IN_"))}
    call = {"name": name, "arguments": arguments, "env": ours, "bootstrap": bootstrap}
    with open(os.environ["STAND_IN_CALLS"], "a") as file:
        file.write(json.dumps(call | {"pid": os.getpid()}) + "\\n")

def stop(*_):
    time.sleep(0.2 if name == "hpo" else 0)
    record(f"{name} stopped")
    sys.exit(1)

signal.signal(signal.SIGTERM, stop)
record(name)
if name == "srun":
    command = arguments[next(i for i, a in enumerate(arguments) if not a.startswith("-")):]
    if f"--nodelist={os.environ.get('STAND_IN_DEAD_NODE')}" in arguments:
        sys.exit(1)
    os.execvpe(command[0], command, os.environ | {"IN_STEP": "1"})
elif name == "scontrol" and arguments[0] == "show":
    print("n1\\nn2\\nn3")
elif name == "getent" and "STAND_IN_NO_NAMES" in os.environ:
    sys.exit(2)
elif name == "getent":
    # Addresses for documentation, which nothing here connects to.
    where = "STAND_IN_FROM_AFAR" if "IN_STEP" in os.environ else "STAND_IN_FROM_HERE"
    address = os.environ.get(where, "192.0.2.1")
    print(f"{address} STREAM n1\\n{address} DGRAM")
elif name == "hostname":
    print(os.environ.get("STAND_IN_INTERFACES", ""))
elif name == "apptainer":
    os.execvp(arguments[3], arguments[3:])
elif name == "hpo" and "STAND_IN_STATUS" in os.environ:
    sys.exit(int(os.environ["STAND_IN_STATUS"]))
elif name in ("hpo", "ray"):
    time.sleep(60)
"""

LIBRARY = """
import json, os

def nodes():
    with open(os.environ["STAND_IN_CALLS"]) as file:
        return [{"Alive": True} for line in file if json.loads(line)["name"] == "ray"]

def init(address, logging_level):
    if not nodes():
        raise ConnectionError(f"No cluster at {address}")

def cluster_resources():
    return {"CPU": 4}
"""


class StandIns:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        for name in ("ray", "hpo", "srun", "scontrol", "getent", "hostname", "apptainer"):
            (folder / name).write_text(f"#!{sys.executable} -S\n{COMMAND}")
            (folder / name).chmod(0o755)
        # With -S the real Ray cannot be imported.
        (folder / "python").write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "$@"\n')
        (folder / "python").chmod(0o755)
        (folder / "ray.py").write_text(LIBRARY)
        (folder / "calls").touch()

    def start(self, script, *arguments, **env):
        env |= {
            "PATH": f"{self.folder}:{os.defpath}",
            "HOME": str(self.folder),
            "PYTHONPATH": str(self.folder),
            "STAND_IN_CALLS": str(self.folder / "calls"),
        }
        process = subprocess.Popen(
            ["bash", DOCKER / script, *arguments],
            env=env,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.started.append(process)
        return process

    def calls(self, name=None):
        calls = map(json.loads, (self.folder / "calls").read_text().splitlines())
        return [call for call in calls if name in (None, call["name"])]

    def wait_for(self, name):
        for _ in range(1200):
            if calls := self.calls(name):
                return calls[0]
            time.sleep(0.05)
        raise AssertionError(f"{name} was never called")


@pytest.fixture
def stand_ins(tmp_path):
    if sys.platform != "linux":
        pytest.skip("the launch scripts are for Linux")
    stand_ins = StandIns(tmp_path)
    yield stand_ins
    for process in stand_ins.started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture(scope="session")
def parse_ray():
    """What Ray's own command line makes of these arguments. The command is not invoked."""
    with warnings.catch_warnings(action="ignore"):
        from ray.scripts.scripts import cli

    def parse(arguments):
        return cli.commands[arguments[0]].make_context("ray", list(arguments[1:])).params

    return parse


@pytest.fixture(scope="session")
def parse_hpo():
    from typer.main import get_command

    from hpo.cli import app

    def parse(arguments):
        return get_command(app).commands[arguments[0]].make_context("hpo", arguments[1:]).params

    return parse
