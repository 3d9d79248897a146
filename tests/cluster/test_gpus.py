"""GPUs, with CUDA's driver mocked."""

import ctypes
import platform
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import tensorflow as tf
from typer.testing import CliRunner

import hpo
from hpo import pipeline
from hpo.cli import app
from hpo.cli.dry_run import show_plan
from hpo.cluster import gpus, versions
from hpo.cluster.doctor import judge_gpu
from hpo.cluster.gpus import Check, Hardware
from hpo.cluster.pool import expected_workers
from hpo.cluster.request import Request
from hpo.study import load_study
from tests.support import records, write_study

P40 = Hardware("Tesla P40", 24 * 2**30, (6, 1), False)
EXCLUSIVE = Hardware("A100", 40 * 2**30, (8, 0), True)
SMALL = Hardware("GTX 1050", 2 * 2**30, (6, 1), False)
BLACKWELL = Hardware("RTX 5090", 32 * 2**30, (12, 0), False)
H100 = Hardware("H100", 80 * 2**30, (9, 0), False)
CUDNNS = "nvidia-cudnn-cu12 9.10.2.21", "nvidia-cudnn-cu13 9.20.0.48"
KEPLER = Hardware("Tesla K80", 12 * 2**30, (3, 7), False)
HEADERS = Path(tf.sysconfig.get_include(), "third_party", "gpus", "cuda")


def constant(name):
    """From the headers that TensorFlow ships."""
    paths = list(Path(tf.sysconfig.get_include()).glob("third_party/gpus/cuda/include/cuda.h"))
    if not paths:
        pytest.skip("this TensorFlow has no CUDA headers")
    return int(re.search(rf"{name}\s+= (\d+)", paths[0].read_text())[1])


def plug_in(monkeypatch, *hardware, version=12090):
    def put(target, value):
        getattr(target, "contents", target).value = value
        return 0

    def attribute(target, number, device):
        gpu = hardware[device.value]
        mode = constant("CU_COMPUTEMODE_EXCLUSIVE_PROCESS") * gpu.is_exclusive
        values = {"MODE": mode, "CAPABILITY_MAJOR": gpu.capability[0]}
        values["CAPABILITY_MINOR"] = gpu.capability[1]
        known = {constant(f"CU_DEVICE_ATTRIBUTE_COMPUTE_{k}"): v for k, v in values.items()}
        return put(target, known[number])

    driver = SimpleNamespace(
        cuInit=lambda flags: 0,
        cuDeviceGetCount=lambda target: put(target, len(hardware)),
        cuDriverGetVersion=lambda target: put(target, version),
        cuDeviceGet=put,
        cuDeviceGetName=lambda target, _, d: put(target, hardware[d.value].name.encode()),
        cuDeviceTotalMem_v2=lambda target, d: put(target, hardware[d.value].memory),
        cuDeviceGetAttribute=attribute,
    )
    monkeypatch.setattr(ctypes, "CDLL", {"libcuda.so.1": driver}.get)


def test_the_driver_is_read(monkeypatch):
    plug_in(monkeypatch, P40, EXCLUSIVE)
    assert gpus.visible_hardware() == [P40, EXCLUSIVE]


def test_the_stated_range_is_that_of_tensorflows_wheel():
    if not (HEADERS / "cuda_config.h").exists():
        pytest.skip("this TensorFlow has no CUDA headers")
    line = re.search(r"COMPUTE_CAPABILITIES (.*)", (HEADERS / "cuda_config.h").read_text())[1]
    built = sorted(divmod(int(number), 10) for number in line.split(","))
    assert (built[0], built[-1]) == (gpus.OLDEST, gpus.NEWEST)
    assert (
        P40.unsupported is None and "12.0" in BLACKWELL.unsupported and "3.7" in KEPLER.unsupported
    )


@pytest.mark.parametrize(
    ("hardware", "share", "expected"),
    [(P40, None, 4), (P40, 0.1, 10), (SMALL, None, 1), (SMALL, 0.5, 2), (EXCLUSIVE, 0.25, 1)],
)
def test_workers_per_gpu(hardware, share, expected):
    assert gpus.workers_per_gpu(hardware, share) == expected


def test_a_dry_run_counts_workers_on_gpus(monkeypatch):
    plug_in(monkeypatch, P40, EXCLUSIVE)
    assert expected_workers(Request(workers=32), 2) == 5
    assert expected_workers(Request(workers=32), 0) == 32
    assert expected_workers(Request(workers=32), 2, networks=False) == 32


@pytest.mark.parametrize(
    ("check", "is_ok", "words"),
    [
        (Check(P40, losses=(0.7, 0.501)), True, "Tesla P40, 24 GiB: a short fit is within 0.001"),
        (Check(P40, losses=(0.7, 0.5), is_compiled=False), True, "It ran without XLA"),
        (Check(P40, losses=(0.7, 0.7)), False, "update the driver"),
        (Check(P40, is_seen=False), False, "Install the gpu extra"),
        (Check(P40, error="CUDNN_STATUS_ARCH_MISMATCH"), False, "nvidia-cudnn-cu12==9.10"),
        (Check(P40, error="out of memory"), False, "Another program fills the GPU"),
        (Check(BLACKWELL, error="CUDA_ERROR_INVALID_PTX"), False, "kernels up to 9.0"),
        (Check(H100, losses=(0.7, 0.5), driver=(12, 4)), False, "version 555 or newer"),
        (Check(H100, losses=(0.7, 0.5), driver=(12, 5)), True, "is within"),
        (Check(EXCLUSIVE, losses=(0.7, 0.5), driver=(12, 2)), True, "exclusive mode"),
        (Check(P40, is_seen=False, driver=(11, 4)), False, "version 525 or newer"),
        (Check(P40, is_seen=False, cudnns=CUDNNS[:1]), False, "libraries are installed"),
        (Check(P40, is_seen=False, cudnns=CUDNNS[1:]), False, "make a new environment"),
        (
            Check(H100, is_seen=False, library="torch", torch_cuda="13.0", driver=(12, 8)),
            False,
            "PyTorch needs CUDA 13.0 on this GPU. Update the driver to version 580",
        ),
    ],
)
def test_the_doctor_gives_each_failure_its_cure(check, is_ok, words):
    finding = judge_gpu("0", check, Check(losses=(0.7, 0.5)), 4)
    assert finding.is_ok is is_ok and words in finding.text


@pytest.mark.parametrize(
    ("system", "is_ok", "words"),
    [("Darwin", None, "Apple's GPUs"), ("Windows", None, "WSL2"), ("Linux", False, "gpu extra")],
)
def test_a_gpu_that_tensorflow_cannot_have_on_this_system_is_no_failure(
    monkeypatch, system, is_ok, words
):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(gpus, "configure_tensorflow", lambda *_, **__: 0)
    check = gpus.check("0", 2)
    finding = judge_gpu("0", check, Check(losses=(0.7, 0.5)), 0)
    assert finding.is_ok is is_ok and words in finding.text
    assert words in check.problem  # which a run tells, before it turns to the CPU


@pytest.mark.slow
def test_the_short_fit_learns_by_far_more_than_the_tolerance():
    from hpo.cluster.doctor import N_STEPS, TOLERANCE

    losses = gpus.short_fit(N_STEPS).losses
    assert losses[0] - losses[-1] > 10 * TOLERANCE


def test_an_old_driver_is_named_in_place_of_the_extra(monkeypatch):
    def fails(*_, **__):
        raise tf.errors.InternalError(None, None, "CUDA_ERROR_UNSUPPORTED_PTX_VERSION")

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(gpus, "configure_tensorflow", fails)
    plug_in(monkeypatch, H100, version=12020)
    problem = gpus.check("0", 2).problem
    assert "supports CUDA 12.2, and TensorFlow needs CUDA 12.5" in problem
    assert "extra" not in problem


def test_the_doctor_names_two_cudnns(tmp_path, monkeypatch):
    for package in CUDNNS:
        name, version = package.split()
        (folder := tmp_path / f"{name.replace('-', '_')}-{version}.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(gpus, "configure_tensorflow", lambda *_, **__: 0)
    monkeypatch.setattr(gpus, "short_fit", lambda _: Check())
    result = CliRunner().invoke(app, ["doctor", "--workers", "0"])
    assert result.exit_code == 1 and f"{CUDNNS[0]} and {CUDNNS[1]} are both" in result.output


@pytest.mark.slow
def test_pytorch_is_checked_by_itself(monkeypatch):
    from hpo.cluster.doctor import N_STEPS, TOLERANCE

    pytest.importorskip("torch")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    losses = gpus.check("", N_STEPS, "torch").losses
    assert losses[0] - losses[-1] > 10 * TOLERANCE
    checks = gpus.check_libraries("99", 2, ["torch"])
    assert list(checks) == ["torch"] and not checks["torch"].is_seen
    assert "gpu extra" not in checks["torch"].problem


@pytest.mark.parametrize("visible", ["", "99"])
def test_require_gpu_stops_a_run_in_this_process_before_any_job(visible, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    study = write_study(tmp_path, search={"space": "svm"})
    with pytest.raises(hpo.InputError, match=r"no GPU works\..*(hides|driver)"):
        hpo.run(study, out=tmp_path / "out", workers=0, require_gpu=True)
    assert not records(tmp_path / "out", "fold")
    with pytest.raises(hpo.InputError, match=r"no GPU works\..*(hides|driver)"):
        show_plan(pipeline.load(load_study(study), []), Request(0, require_gpu=True), ["search"])


def test_a_node_needs_pytorchs_packages_only_for_a_study_that_uses_them():
    ours = versions.reader()() | {"torch": "2.13.0", "skorch": "1.4.0", "braindecode": "1.8.1"}
    theirs = ours | {"torch": "2.13.1+cpu", "skorch": None, "braindecode": "1.7.0"}
    assert versions.mismatch(ours, theirs) is None
    assert versions.mismatch(ours, theirs, with_torch=True).startswith("no skorch, braindecode 1.7")
