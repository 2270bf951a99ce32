"""Open files and memory: what a gateway needs, beside what the process may have."""

import contextlib
import math
import re
import resource
from pathlib import Path

from keypulse.gateway.service.config import Config
from keypulse.gateway.service.host.finding import Finding
from keypulse.sip.settings import CALLS_PER_WORKER, Limits

PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")

_FILES_AT_REST = 32
_MB_AT_REST, _MB_A_CALL = 130, 2
"""From docs/performance.md."""


def take_all_files() -> None:
    """The soft limit is 1,024 only for the sake of old programs."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def workers(config: Config, room: int) -> tuple[int, int]:
    """How many there are, and the calls in each, on a build with room for this many in one."""
    each = min(room, config.sip.calls_per_worker or CALLS_PER_WORKER)
    return math.ceil(config.sip_capacity / each), each


def files(config: Config, calls_per_worker: int = 4) -> Finding:
    """A call with text has two sockets in the main process, and more for each recorder.

    Each worker has limits of its own.
    """
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    links_to_workers, _ = workers(config, calls_per_worker)
    cards = sum(config.spans[channel.partition(":")[0]].type == "dahdi" for _, channel in config.channels())
    at_rest = _FILES_AT_REST + links_to_workers + len(config.spans) + 2 * cards
    links = len(config.ali.every_link()) * config.ali.max_connections
    at_most = at_rest + config.ports_per_call * config.sip_capacity + Limits.connections + links
    text = f"{limit:,} may be open, and a full gateway needs {at_most:,}"
    if limit >= at_most:
        return Finding("files", text)
    wanted = max(4096, 1 << at_most.bit_length())
    fix = f"set LimitNOFILE={wanted} in its systemd unit, or as root run `ulimit -n {wanted}` first"
    return Finding("files", f"{text}; {fix}", "fault" if limit < at_rest else "warning")


def memory(config: Config) -> Finding:
    needed = _MB_AT_REST + _MB_A_CALL * config.sip_capacity
    free, fix = min((_available(), "add memory"), (_cgroup_limit(), "raise the container's or unit's limit"))
    text = f"{free:,.0f} MB can be had, and {config.sip_capacity} calls need about {needed:,} MB"
    if free >= needed:
        return Finding("memory", text)
    return Finding("memory", f"{text}; {fix}, or lower sip.max_calls", "warning")


def _available() -> float:
    found = re.search(r"^MemAvailable: *(\d+) kB", _read(PROC / "meminfo"), re.MULTILINE)
    return int(found[1]) * 1024 / 1e6 if found else math.inf


def _cgroup_limit() -> float:
    """The least of this process's control group and those above it, in either version of the interface."""
    limits = []
    for kind, path in re.findall(r"^\d+:(memory|):/(.*)", _read(PROC / "self" / "cgroup"), re.MULTILINE):
        name = "memory.limit_in_bytes" if kind else "memory.max"
        limits += [_read(CGROUPS / kind / each / name) for each in (Path(path), *Path(path).parents)]
    return min((int(each) / 1e6 for each in limits if each.strip().isdigit()), default=math.inf)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
