"""How much memory this process may still take."""

import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC, _GROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def available() -> float:
    """In bytes: the least that the machine, `ulimit -v` and the limits of a job or a container leave."""
    room = [_kilobytes("meminfo", "MemAvailable") or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    room += [limit - _kilobytes("self/status", "VmRSS") for limit in _group_limits()]
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        room.append(limit - _kilobytes("self/status", "VmSize"))
    return max(0, min(room))


def _kilobytes(file: str, name: str) -> int:
    """An entry that Linux gives in kB, in bytes. Elsewhere it is 0."""
    with suppress(OSError):
        if found := re.search(rf"^{name}:\s*(\d+) kB", (_PROC / file).read_text(errors="replace"), re.MULTILINE):
            return 1024 * int(found[1])
    return 0


def _group_limits() -> Iterator[int]:
    """Slurm and Docker set their limits on the process's control group, or on one above it."""
    with suppress(OSError):
        for kind, group in re.findall(r"^\d+:(memory|):/(.*)$", (_PROC / "self/cgroup").read_text(), re.MULTILINE):
            name = "memory.limit_in_bytes" if kind else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # no limit here, or the word "max"
                    yield int((_GROUPS / kind / folder / name).read_text())
