"""The cores and memory that this process may use, which can be less than the machine has.

Ray looks at the top control group alone, which is right in a container and wrong under Slurm.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

# What a worker reaches with TensorFlow loaded, and what the driver and Ray's daemons take.
_WORKER_MEMORY = 1_250_000_000
_DRIVER_MEMORY = 1_000_000_000
_STORE_SHARE = 0.3  # of the memory, as Ray has it
_SMALLEST_STORE = 100_000_000


@dataclass(frozen=True)
class LocalLimits:
    cores: int
    memory: int | None  # in bytes; None where nothing limits it

    @staticmethod
    def here(root: Path = Path("/")) -> "LocalLimits":
        has_affinity = hasattr(os, "sched_getaffinity")
        cores = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
        memory = []
        for group in _control_groups(root):
            quota = _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
            if len(quota) == 2:
                cores.append(max(1, quota[0] // quota[1]))
            memory += _numbers(group, "memory.max", "memory.limit_in_bytes")
        # Not every site has Slurm enforce what it grants.
        if granted := _slurm("CPUS_ON_NODE"):
            cores.append(_slurm("CPUS_PER_TASK") or granted)
            if megabytes := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * granted:
                memory.append(megabytes * 2**20)
        total = psutil.virtual_memory().total
        return LocalLimits(min(cores), min((m for m in memory if m < total), default=None))

    def n_workers(self, cpus_per_worker: int) -> int:
        by_cores = self.cores // cpus_per_worker
        if self.memory is None:
            return by_cores
        return min(by_cores, max(1, (self.memory - _DRIVER_MEMORY) // _WORKER_MEMORY))

    def object_store(self) -> int | None:
        """A size that fits the shared memory, or None to leave the choice to Ray."""
        try:
            shared = shutil.disk_usage("/dev/shm").free
        except OSError:
            return None
        memory = self.memory or psutil.virtual_memory().available
        size = int(min(_STORE_SHARE * memory, 0.9 * shared))
        return size if size >= _SMALLEST_STORE else None


def _control_groups(root: Path) -> Iterator[Path]:
    """This process's groups and their parents, of either version."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            yield from (
                root / "sys/fs/cgroup" / controllers / path for path in (group, *group.parents)
            )


def _numbers(group: Path, *names: str) -> list[int]:
    """Those in the files that exist. "max" and -1, which mean no limit, are left out."""
    words = []
    for name in names:
        with suppress(OSError):
            words += (group / name).read_text().split()
    return [int(word) for word in words if word.isdigit()]


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdigit() else 0
