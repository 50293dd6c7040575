"""Finding how much memory this process is allowed, where that is less than the machine has.

Ray reads only the root cgroup's limit, so it would overlook one set by Slurm or a nested cgroup.
"""

import contextlib
import os
from pathlib import Path

import psutil

_MEBIBYTE = 1 << 20  # the unit of Slurm's variables


def _slurm_limits(cores: int | None) -> list[int]:
    """Return the limits, in bytes, that Slurm's variables give for the node and for its cores."""
    limits = []
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * _MEBIBYTE)
    with contextlib.suppress(KeyError, ValueError):
        cpus = int(os.environ.get("SLURM_CPUS_ON_NODE") or cores or 1)
        limits.append(cpus * int(os.environ["SLURM_MEM_PER_CPU"]) * _MEBIBYTE)
    return limits


def _cgroup_limits() -> list[int]:
    """Return the limits, in bytes, of this process's cgroups and of all those above them."""
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, own_group = line.split(":", maxsplit=2)
            # A line for cgroup v1 names its controllers, and the line for v2 names none.
            file_name = "memory.limit_in_bytes" if controllers else "memory.max"
            for group in (Path(own_group), *Path(own_group).parents):
                path = Path(f"/sys/fs/cgroup/{controllers}{group}", file_name)
                with contextlib.suppress(OSError, ValueError):  # no such file, or it holds "max"
                    limits.append(int(path.read_text()))
    return limits


def memory_limit(cores: int | None) -> int | None:
    """Return the bytes that Slurm or a cgroup allows us, or None if it is the whole machine's.

    `cores` is used only where Slurm gives a limit for each core, and does not say how many.
    """
    limits = _slurm_limits(cores) + _cgroup_limits()
    machine_bytes = psutil.virtual_memory().total
    return min((limit for limit in limits if 0 < limit < machine_bytes), default=None)
