"""Check every node and card as a run would use them, and more thoroughly."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from hpo.cluster import cards, versions
from hpo.cluster.faults import describe
from hpo.cluster.local_limits import LocalLimits
from hpo.cluster.request import Request
from hpo.cluster.session import ray_session
from hpo.errors import InputError
from hpo.models.networks.training.devices import configure_tensorflow

if TYPE_CHECKING:
    from hpo.cluster.nodes import Node

N_STEPS = 20
# Of a loss near 0.7. Since Ampere, cards multiply with 10 bits of mantissa by default.
TOLERANCE = 0.02


@dataclass(frozen=True)
class Finding:
    subject: str
    text: str
    is_sound: bool | None = True  # None for what was not checked, or is no fault


@dataclass
class Diagnosis:
    """Of one node, or of the cluster as a whole."""

    name: str
    findings: list[Finding] = field(default_factory=list)

    def add(self, subject: str, text: str, is_sound: bool | None = True) -> None:
        self.findings.append(Finding(subject, text, is_sound))


def examine(request: Request, note: Callable[[str], None]) -> list[Diagnosis]:
    if request.is_in_process:
        return [_examine_this_process(request)]
    with ray_session(request, note) as is_shared:
        from hpo.cluster.resources import check_request, live_nodes

        whole = Diagnosis("The run")
        try:
            check_request(request, is_shared=is_shared)
        except InputError as error:
            whole.add("request", str(error), False)
        nodes = {node: Diagnosis(f"Node {node.name}") for node in live_nodes(request, N_STEPS)}
        for node in [node for node in nodes if not node.most_workers]:
            nodes[node].add("workers", f"none: it offers {node.n_cores:g} CPU", None)
        fit = _compare_versions({n: d for n, d in nodes.items() if n.most_workers})
        try:
            on_cpu = _fit_everywhere(fit, is_shared=is_shared)
        finally:
            for node in fit:
                node.release()
        for node in fit:
            _judge(node, on_cpu[node], nodes[node])
        _sum_up(request, [node for node in fit if not on_cpu[node].error], whole)
        if not is_shared and (memory := LocalLimits.here().memory):
            whole.add("memory", f"limited to {memory / 1e9:.1f} GB", None)
        return [*nodes.values(), whole]


def _examine_this_process(request: Request) -> Diagnosis:
    diagnosis = Diagnosis("This process")
    try:
        n_gpus = configure_tensorflow(1, use_cards=request.gpus_per_worker != 0)
        cards.short_fit(N_STEPS)
        diagnosis.add("GPU" if n_gpus else "CPU", "a short fit works")
    except Exception as error:
        text = f"a short fit failed: {describe(error)}. Install hpo with `-c constraints.txt`."
        diagnosis.add("fit", text, False)
    diagnosis.add("workers", "none: with --workers 0, jobs run here one at a time", None)
    return diagnosis


def _compare_versions(nodes: dict["Node", Diagnosis]) -> list["Node"]:
    """Returns the nodes that agree with this command."""
    from hpo.cluster.nodes import answers_within
    from hpo.cluster.resources import SECONDS_TO_ANSWER

    ours, fit = versions.reader()(), []
    answers = answers_within([node.ask_versions() for node in nodes], SECONDS_TO_ANSWER)
    for (node, diagnosis), theirs in zip(nodes.items(), answers, strict=True):
        if theirs is None:
            text = "no answer. Read Ray's logs on that node, or start Ray there again."
            diagnosis.add("versions", text, False)
        elif has := versions.mismatch(ours, theirs):
            diagnosis.add("versions", f"it has {has}", False)
        else:
            shown = ", ".join(f"{name} {theirs[name]}" for name in ("hpo", "tensorflow", "keras"))
            diagnosis.add("versions", f"as here: {shown}")
            fit.append(node)
    return fit


def _fit_everywhere(nodes: list["Node"], *, is_shared: bool) -> dict["Node", cards.Check]:
    """On each free card, whose node keeps the outcome, and on each CPU, which is returned."""
    from hpo.cluster.nodes import free_resources, outcome

    began, free = time.monotonic(), free_resources()
    calls: dict[Node, Any] = {node: node.run(cards.check, "", N_STEPS) for node in nodes}
    for node in nodes:
        if is_shared:
            node.see_free(free.get(node.id, {}), 0, 0)
        for _ in range(node.n_cards):
            if node.room().n_claimable:
                node.claim()
    ended: dict[Node, cards.Check] = {}
    while len(ended) < len(nodes) or any(node.room().n_claimed for node in nodes):
        time.sleep(0.1)
        for node in nodes:
            node.poll()
            if node not in ended and (check := outcome(calls[node], began)):
                ended[node] = check
    return ended


def _judge(node: "Node", on_cpu: cards.Check, diagnosis: Diagnosis) -> None:
    if on_cpu.error:
        text = f"a short fit failed: {on_cpu.error}. Install hpo there with `-c constraints.txt`."
        diagnosis.add("CPU", text, False)
    else:
        diagnosis.add("CPU", f"a short fit works; workers: {node.most_workers}")
    for card, check in sorted(node.checks.items()):
        diagnosis.findings.append(judge_card(card, check, on_cpu, node.n_seats(card)))
    if n_left := node.n_cards - len(node.checks):
        diagnosis.add("cards", f"{n_left} not checked, since other jobs hold them", None)
    elif not node.n_cards:
        diagnosis.add("cards", "none for this command", None)


def judge_card(card: str, check: cards.Check, on_cpu: cards.Check, n_seats: int) -> Finding:
    subject, hardware = f"card {card}", check.hardware
    what = f"{hardware.name}, {hardware.memory / 2**30:.0f} GiB: " if hardware else ""
    if check.problem:
        return Finding(subject, f"{what}TensorFlow cannot use it. {check.problem}", False)
    workers = (
        f"workers: {n_seats}{' (exclusive mode)' if hardware and hardware.is_exclusive else ''}"
    )
    if not check.is_compiled:
        workers += ". It ran without XLA: see that the gpu extra is installed and HPO_XLA is not 0"
    if on_cpu.error:
        return Finding(
            subject, f"{what}a short fit works, with no CPU fit to compare; {workers}", None
        )
    gap = float(np.abs(np.subtract(check.losses, on_cpu.losses)).max())
    if gap <= TOLERANCE:
        return Finding(subject, f"{what}a short fit is within {gap:.1g} of the CPU's; {workers}")
    return Finding(
        subject,
        f"{what}the loss of a short fit is {gap:.2g} from the CPU's. If that stays so with "
        "NVIDIA_TF32_OVERRIDE=0, update the driver, or hide the card with CUDA_VISIBLE_DEVICES.",
        False,
    )


def _sum_up(request: Request, nodes: list["Node"], whole: Diagnosis) -> None:
    n_workers, on_cards = sum(n.most_workers for n in nodes), sum(n.most_networks() for n in nodes)
    n_workers = min(n_workers, request.workers or n_workers)
    if not n_workers:
        whole.add("workers", "none. Fix the nodes above, or let one with cores join.", False)
    elif on_cards:
        whole.add("workers", f"{n_workers}; networks at once on cards: {min(n_workers, on_cards)}")
    else:
        whole.add("workers", f"{n_workers}; networks train on the CPU")
