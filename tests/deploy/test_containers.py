import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

TOP = Path(__file__).parents[2]
DOCKER = TOP / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
JOB = yaml.safe_load((DOCKER / "rayjob.yaml").read_text())["spec"]
PINS = dict(re.findall(r"^(\S+)==(\S+)$", (TOP / "constraints.txt").read_text(), re.MULTILINE))


def tool(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


def start(stand_ins, service, **env):
    program, *arguments = SERVICES[service]["command"]
    assert program == "hpo-node"
    return stand_ins.start("node.sh", *arguments, **env)


@pytest.mark.parametrize(("linter", "files"), [("hadolint", "Dockerfile"), ("shellcheck", "*.sh")])
def test_linters_find_nothing(linter, files):
    done = subprocess.run([tool(linter), *DOCKER.glob(files)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_compose_accepts_the_file_only_with_a_token(tmp_path):
    docker = shutil.which("docker")
    plugin = docker and not subprocess.run([docker, "compose"], capture_output=True).returncode
    compose = [docker, "compose"] if plugin else [tool("docker-compose")]

    def config(token):
        env = os.environ | {"HPO_DATA": str(tmp_path), "RAY_AUTH_TOKEN": token}
        command = [*compose, "-f", DOCKER / "compose.yaml", "config"]
        return subprocess.run(command, env=env, capture_output=True, text=True)

    resolved = yaml.safe_load(config("secret").stdout)["services"]
    assert {s["environment"]["RAY_AUTH_TOKEN"] for s in resolved.values()} == {"secret"}
    assert "RAY_AUTH_TOKEN" in config("").stderr


def test_compose_publishes_only_the_service_and_only_on_loopback():
    published = {name: s["ports"] for name, s in SERVICES.items() if "ports" in s}
    assert published == {"service": ["127.0.0.1:8765:8765"]}


def test_the_head_takes_no_work(stand_ins, parse_ray):
    start(stand_ins, "head")
    head = parse_ray(stand_ins.wait_for("ray")["arguments"])
    assert head["head"] and head["block"] and head["num_cpus"] == 0
    check = parse_ray(SERVICES["head"]["healthcheck"]["test"][2:])
    assert check["address"] == f"head:{head['port']}"


def test_the_worker_joins_with_all_that_it_finds(stand_ins, parse_ray):
    start(stand_ins, "worker")
    worker = parse_ray(stand_ins.wait_for("ray")["arguments"])
    assert worker["address"] == "head:6379" and worker["block"]
    assert worker["num_cpus"] is None and worker["num_gpus"] is None


def test_the_object_store_fits_the_shared_memory(stand_ins):
    (stand_ins.folder / "df").write_text("#!/bin/sh\necho Avail; echo ' 4000000000'\n")
    (stand_ins.folder / "df").chmod(0o755)
    start(stand_ins, "worker")
    variables = stand_ins.wait_for("ray")["env"]
    assert variables["RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES"] == "3600000000"


def test_the_service_is_a_node_and_stops_before_it(stand_ins, parse_ray, parse_hpo):
    container = start(stand_ins, "service")
    serve = parse_hpo(stand_ins.wait_for("hpo")["arguments"])
    node = parse_ray(stand_ins.wait_for("ray")["arguments"])
    assert serve["address"] == node["address"] == "head:6379"
    assert (serve["port"], node["num_cpus"]) == (8765, 0)

    container.terminate()
    assert container.wait(60) == 0
    stand_ins.wait_for("ray stopped")
    assert [call["name"] for call in stand_ins.calls()][-2:] == ["hpo stopped", "ray stopped"]


@pytest.mark.slow
def test_the_service_ends_with_its_node(stand_ins):
    container = start(stand_ins, "service")
    stand_ins.wait_for("hpo")
    os.kill(stand_ins.wait_for("ray")["pid"], signal.SIGKILL)
    assert container.wait(60) != 0
    assert stand_ins.calls("hpo stopped")


def test_the_kuberay_job_uses_real_options(parse_ray, parse_hpo):
    cluster = JOB["rayClusterSpec"]
    given = cluster["headGroupSpec"]["rayStartParams"]
    assert parse_ray(["start", *(f"--{k}={v}" for k, v in given.items())])["num_cpus"] == 0
    options = parse_hpo(shlex.split(JOB["entrypoint"])[1:])
    assert options["address"] == "auto" and options["require_gpu"]
    assert cluster["rayVersion"] == PINS["ray"]
    assert cluster["authOptions"] == {"mode": "token"}


def test_the_images_run_as_the_given_user():
    _, _, *images = re.split(r"^FROM ", (DOCKER / "Dockerfile").read_text(), flags=re.MULTILINE)
    assert [image.split()[-2:] for image in images] == [["USER", "${UID}"]] * 2


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((TOP / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            if wanted.name != project["name"]:
                assert PINS[canonicalize_name(wanted.name)] in wanted.specifier, wanted
