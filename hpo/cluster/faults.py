"""Tell a machine's fault from a candidate's.

An error does not say whose fault it is: a broken GPU and an impossible convolution can raise the
same one. So a job is blamed only once it has failed again where other jobs have since succeeded,
and a place is excluded once job after job fails there.
"""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal

from hpo.cluster.jobs import Report
from hpo.cluster.placement import Place
from hpo.errors import InputError
from hpo.models.networks.training.devices import torch_gpu_fault

TRIES = 3
JOBS_THAT_EXCLUDE = 5

_LONGEST_REASON = 400
_NO_MEMORY = re.compile(r"out.of.memory|ALLOC_FAILED|Dst tensor is not initialized", re.IGNORECASE)
_DEVICE = re.compile(
    r"CUDA_ERROR|CU(DNN|BLAS|FFT)_|DNN library|No DNN|No algorithm worked|libdevice|ptxas"
    r"|JIT compilation failed|(?i:cudnn) (failed|launch)"
)
_TORCH_HOST_MEMORY = "DefaultCPUAllocator: "
# What TensorFlow, Keras and PyTorch put around a cause. Much of it differs between networks.
_WRAPPING = re.compile(
    r"Graph execution error:|Detected at node .*|<stack traces unavailable>|\x1b\[\d+m"
    r'|^ *File ".*(\n    .*)*|\[\[.*\]\]|\{\{.*?\}\}|\[Op:.*|Arguments received by(?s:.*)'
    r"|\d+ root error\(s\) found\.|^ +\(0\) [A-Z_]+:|^ +\(1\) [A-Z_]+:(?s:.*)"
    r"|\d+ (successful operations|derived errors ignored)\."
    r"|(Search for `cuda|CUDA kernel errors might be)(?s:.*)"
    r"|The op is created at:|tf2xla conversion failed.*|__inference_[^\s\[]*\[[^\]]*\]",
    re.MULTILINE,
)
_KERAS_NUMBER = re.compile(r"(?<=[a-z])(_\d+)+(?=/)|(?<=functional)(_\d+)+")

Kind = Literal["device", "memory", "death"]


def kind_of(error: Exception) -> Kind | None:
    """How the machine may have caused this error; None if it is the job's own."""
    names = {kind.__name__ for kind in type(error).__mro__}
    if "RayError" in names:
        return "death"
    if "OpError" not in names:  # it is not TensorFlow's
        return "memory" if _TORCH_HOST_MEMORY in str(error) else torch_gpu_fault(error)
    if "ResourceExhaustedError" in names or _NO_MEMORY.search(_cause(error)):
        return "memory"
    if names & {"InternalError", "UnavailableError"} or _DEVICE.search(_cause(error)):
        return "device"
    return None


def describe(error: Exception) -> str:
    """An exception in one line, which is the same for the same cause in another network."""
    if isinstance(error, MemoryError) or kind_of(error) == "memory":
        return "out of memory"
    text = _cause(error)
    if len(text) > _LONGEST_REASON:
        text = f"{text[: _LONGEST_REASON // 2]} … {text[-_LONGEST_REASON // 2 :]}"
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def _cause(error: Exception) -> str:
    return " ".join(_KERAS_NUMBER.sub("", _WRAPPING.sub("", str(error))).split())


@dataclass(frozen=True)
class Fault:
    kind: Kind
    reason: str


@dataclass
class Outcome:
    # A step's report; why the job failed; what may be the machine's fault; or None after a
    # step that only made the worker ready.
    result: Report | str | Fault | None
    needs_restart: bool = False
    traceback: str = ""  # for the log, since Ray may be shut down before it forwards any output


@dataclass
class JobFaults:
    """One job's faults."""

    n_faults: int = 0
    places: set[Place] = field(default_factory=set)
    needs_whole_gpu: bool = False
    crowded: tuple[Place, int] | None = None  # the GPU whose memory ran out, and its workers
    is_held: bool = False
    is_last_try: bool = False
    working_since: set[Place] = field(default_factory=set)  # since its latest fault


@dataclass
class _Streak:
    """A place's faults since it last gave a result."""

    jobs: set[Hashable] = field(default_factory=set)
    n_rounds: int = 0  # one event can kill all of a GPU's workers, and counts once
    latest: float = float("-inf")


class FaultLog:
    def __init__(self) -> None:
        self.records: dict[Hashable, JobFaults] = {}
        self.excluded: dict[Place, Fault] = {}
        self._streaks: dict[Place, _Streak] = defaultdict(_Streak)
        self._has_worked: set[Place] = set()

    @property
    def held(self) -> set[Hashable]:
        """The jobs that wait until another has shown that the machine works."""
        return {key for key, record in self.records.items() if record.is_held}

    def on_result(self, place: Place) -> None:
        self._has_worked.add(place)
        self._streaks.pop(place, None)
        for record in self.records.values():
            if any((other.device is None) == (place.device is None) for other in record.places):
                record.is_held = False
                record.working_since.add(place)

    def on_fault(self, key: Hashable, place: Place, fault: Fault, began: float, now: float) -> bool:
        """Whether the job is to blame. If not, it is to be tried again."""
        record, streak = self.records.setdefault(key, JobFaults()), self._streaks[place]
        record.n_faults += 1
        record.places.add(place)
        record.needs_whole_gpu |= fault.kind == "memory"
        if record.n_faults >= TRIES and place in record.working_since:
            streak.jobs.discard(key)
            return True
        record.working_since.clear()
        streak.jobs.add(key)
        if began >= streak.latest:
            streak.n_rounds, streak.latest = streak.n_rounds + 1, now
        # On a last try no other job is left to compare with, so two failing jobs are enough.
        is_suspect = fault.kind == "device" or place not in self._has_worked
        enough = 2 if record.is_last_try and is_suspect else JOBS_THAT_EXCLUDE
        if len(streak.jobs) >= enough and streak.n_rounds >= TRIES:
            self.excluded.setdefault(place, fault)
        elif record.is_last_try:
            return True
        record.is_held = record.n_faults >= TRIES - 1
        return False

    def release(self) -> None:
        """There is no other job to learn from, so those that are held get their last try."""
        for record in self.records.values():
            if record.is_held:
                record.is_held, record.is_last_try = False, True
