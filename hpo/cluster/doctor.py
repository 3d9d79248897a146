"""Check every node and GPU as a run would use them, and more thoroughly."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ray

from hpo.cluster import gpus, versions
from hpo.cluster.local_limits import LocalLimits
from hpo.cluster.nodes import Node, free_resources, outcome
from hpo.cluster.request import Request
from hpo.cluster.resources import SECONDS_TO_ANSWER, check_request, live_nodes
from hpo.errors import InputError
from hpo.study.catalogue import Library

N_STEPS = 20
_LIBRARIES: tuple[Library, ...] = ("tensorflow", "torch")
# For a loss near 0.7. Since Ampere, GPUs multiply with 10 bits of mantissa by default.
TOLERANCE = 0.02


@dataclass(frozen=True)
class Finding:
    subject: str
    text: str
    is_ok: bool | None = True  # None for what was not checked, or is no fault


@dataclass
class Diagnosis:
    """Of one node, or of the cluster as a whole."""

    name: str
    findings: list[Finding] = field(default_factory=list)

    def add(self, subject: str, text: str, is_ok: bool | None = True) -> None:
        self.findings.append(Finding(subject, text, is_ok))


def examine(request: Request, *, is_shared: bool) -> list[Diagnosis]:
    """Needs a Ray session."""
    whole = Diagnosis("The run")
    try:
        check_request(request, is_shared=is_shared)
    except InputError as error:
        whole.add("request", str(error), False)
    nodes = {
        node: Diagnosis(f"Node {node.name}") for node in live_nodes(request, N_STEPS, _LIBRARIES)
    }
    for node in [node for node in nodes if not node.max_workers]:
        nodes[node].add("workers", f"none: it offers {node.n_cores:g} CPU", None)
    fit = _compare_versions({node: nodes[node] for node in nodes if node.max_workers})
    try:
        on_cpu = _fit_everywhere(fit, is_shared=is_shared)
    finally:
        for node in fit:
            node.release()
    for node in fit:
        _judge(node, on_cpu[node], nodes[node])
    _sum_up(request, [node for node in fit if on_cpu[node]["tensorflow"].works], whole)
    if not is_shared and (memory := LocalLimits.here().memory):
        whole.add("memory", f"limited to {memory / 1e9:.1f} GB", None)
    return [*nodes.values(), whole]


def _compare_versions(nodes: dict[Node, Diagnosis]) -> list[Node]:
    """Returns the nodes that agree with this command."""
    ours, fit = versions.reader()(), []
    answers = [node.run(versions.reader()) for node in nodes]
    ray.wait(answers, num_returns=len(answers), timeout=SECONDS_TO_ANSWER)
    for (node, diagnosis), answer in zip(nodes.items(), answers, strict=True):
        try:
            theirs = ray.get(answer, timeout=0)
        except ray.exceptions.RayError:
            text = "no answer. Read Ray's logs on that node, or start Ray there again."
            diagnosis.add("versions", text, False)
            continue
        if has := versions.mismatch(ours, theirs):
            diagnosis.add("versions", f"it has {has}", False)
        else:
            shown = ", ".join(f"{name} {theirs[name]}" for name in ("hpo", "tensorflow", "keras"))
            diagnosis.add("versions", f"as here: {shown}")
            fit.append(node)
            if has := versions.mismatch(ours, theirs, with_torch=True):
                diagnosis.add(
                    "PyTorch", f"a study that uses it is refused: the node has {has}", False
                )
    return fit


def _fit_everywhere(nodes: list[Node], *, is_shared: bool) -> dict[Node, gpus.Checks]:
    """Returns each CPU's check, and leaves that of each free GPU in its node's `checks`."""
    began, free = time.monotonic(), free_resources()
    calls: dict[Node, Any] = {}
    for node in nodes:
        # PyTorch is fitted on the CPU only to compare a GPU with.
        libraries = _LIBRARIES if node.n_gpus else ["tensorflow"]
        calls[node] = node.run(gpus.check_libraries, "", N_STEPS, libraries)
        if is_shared:
            node.update_free(free.get(node.id, {}), 0, 0)
        for _ in range(node.n_gpus):
            if node.capacity().n_reservable:
                node.reserve()
    ended: dict[Node, gpus.Checks] = {}
    while len(ended) < len(nodes) or any(node.capacity().n_reserving for node in nodes):
        time.sleep(0.1)
        for node in nodes:
            node.poll()
            if node not in ended and (checks := outcome(calls[node], began, ["tensorflow"])):
                ended[node] = checks
    return ended


def _judge(node: Node, on_cpu: gpus.Checks, diagnosis: Diagnosis) -> None:
    first = on_cpu["tensorflow"]
    if first.error:
        text = f"a short fit failed: {first.error}. Install hpo there with `-c constraints.txt`."
        diagnosis.add("CPU", text, False)
    else:
        diagnosis.add("CPU", f"a short fit works; workers: {node.max_workers}")
    if first.driver:
        diagnosis.add("driver", f"it supports CUDA up to {gpus.dotted(first.driver)}", None)
    if first.cudnn_clash:
        diagnosis.add("cuDNN", first.cudnn_clash, False)
    for gpu, checks in sorted(node.checks.items()):
        has_use = any(check.works for check in checks.values())
        for library in [library for library in checks if library in on_cpu]:
            check = checks[library]
            finding = judge_gpu(gpu, check, on_cpu[library], node.workers_per_gpu(gpu))
            # It is a sound choice to install CUDA for only one of the libraries.
            is_left_out = has_use and not check.is_seen
            diagnosis.findings.append(replace(finding, is_ok=None) if is_left_out else finding)
    if n_left := node.n_gpus - len(node.checks):
        diagnosis.add("GPUs", f"{n_left} not checked, since other jobs hold them", None)
    elif not node.n_gpus:
        diagnosis.add("GPUs", "none for this command", None)


def judge_gpu(gpu: str, check: gpus.Check, on_cpu: gpus.Check, n_workers: int) -> Finding:
    subject, hardware = f"GPU {gpu}", check.hardware
    what = f"{hardware.name}, {hardware.memory / 2**30:.0f} GiB: " if hardware else ""
    library = gpus.TITLES[check.library]
    if check.excuse:
        text = f"not used by {library}, whose networks train on the CPU. {check.excuse}"
        return Finding(subject, text, None)
    if check.problem:
        return Finding(subject, f"{what}{library} cannot use it. {check.problem}", False)
    if check.old_driver:
        return Finding(subject, f"{what}a short fit works, but {check.old_driver}", False)
    workers = f"workers: {n_workers}"
    if hardware and hardware.is_exclusive:
        workers += " (exclusive mode)"
    if check.library == "torch":
        what += "in PyTorch, "
    if not check.is_compiled:
        workers += ". It ran without XLA: see that the gpu extra is installed and HPO_XLA is not 0"
    if on_cpu.error:
        text = f"{what}a short fit works, with no CPU fit to compare; {workers}"
        return Finding(subject, text, None)
    gap = float(np.abs(np.subtract(check.losses, on_cpu.losses)).max())
    if gap <= TOLERANCE:
        return Finding(subject, f"{what}a short fit is within {gap:.1g} of the CPU's; {workers}")
    return Finding(
        subject,
        f"{what}the loss of a short fit is {gap:.2g} from the CPU's. If that stays so with "
        "NVIDIA_TF32_OVERRIDE=0, update the driver, or hide the GPU with CUDA_VISIBLE_DEVICES.",
        False,
    )


def _sum_up(request: Request, nodes: list[Node], whole: Diagnosis) -> None:
    n_workers, on_gpus = sum(n.max_workers for n in nodes), sum(n.max_networks() for n in nodes)
    n_workers = min(n_workers, request.workers or n_workers)
    if not n_workers:
        whole.add("workers", "none. Fix the nodes above, or let one with cores join.", False)
    elif on_gpus:
        whole.add("workers", f"{n_workers}; networks at once on GPUs: {min(n_workers, on_gpus)}")
    elif request.require_gpu:
        whole.add("workers", f"{n_workers}, but --require-gpu stops a run: no GPU works", False)
    else:
        whole.add("workers", f"{n_workers}; networks train on the CPU")
