"""The limits on this process's memory, and how much room each of them leaves."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_PROCESS_FOLDER = Path("/proc/self")


class Room(NamedTuple):
    free_bytes: int
    limit: str = ""  # as messages call it; empty for the machine's own memory


class _GroupFiles(NamedTuple):
    """The names by which one version of Linux's control groups gives a group's memory."""

    limit: str
    usage: str
    cached: tuple[str, ...]  # the entries of memory.stat that count as used, but are given up on demand


# By the type of their file system
_GROUP_FILES = {
    "cgroup": _GroupFiles(
        "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
    "cgroup2": _GroupFiles("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def least_room() -> Room:
    """Returns the room under the tightest limit: the machine's memory, `ulimit`, or a container's."""
    import psutil

    rooms = [Room(int(psutil.virtual_memory().available)), *_under_ulimit(), *in_control_groups(_PROCESS_FOLDER)]
    return min(rooms)


def read_if_possible(path: str | Path) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def _under_ulimit() -> Iterator[Room]:
    if sys.platform != "linux":  # elsewhere these limits do not bind large allocations
        return
    import resource

    for flag, kind, entry in (("-v", resource.RLIMIT_AS, "VmSize"), ("-d", resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            used = 1024 * _entry(read_if_possible(_PROCESS_FOLDER / "status"), f"{entry}:")
            yield Room(max(limit - used, 0), f"ulimit {flag}")


def in_control_groups(process_folder: Path) -> Iterator[Room]:
    """Yields the room in each group with a limit that holds the process, which has this folder in /proc."""
    for folder, files in _groups(process_folder):
        limit = read_if_possible(folder / files.limit).strip()
        if not limit.isdigit():
            continue
        usage = read_if_possible(folder / files.usage).strip()
        statistics = read_if_possible(folder / "memory.stat")
        cached = sum(_entry(statistics, name) for name in files.cached)
        used = max(int(usage) - cached, 0) if usage.isdigit() else 0
        yield Room(max(int(limit) - used, 0), "the limit of its container or job")


def _entry(text: str, name: str) -> int:
    """Returns the number after a name at the start of a line, or 0 if there is no such line."""
    match = re.search(rf"^{name}\s+(\d+)", text, re.MULTILINE)
    return int(match[1]) if match else 0


def _groups(process_folder: Path) -> Iterator[tuple[Path, _GroupFiles]]:
    """Yields the folder of the process's group and of each group around it, as far up as they are mounted."""
    group_paths = _group_paths(process_folder)
    for line in read_if_possible(process_folder / "mountinfo").splitlines():
        mount = re.fullmatch(r"\S+ \S+ \S+ (?P<root>\S+) (?P<point>\S+) .* - (?P<type>\S+) \S* (?P<options>\S+)", line)
        if not mount or mount["type"] not in group_paths:
            continue
        if mount["type"] == "cgroup" and "memory" not in mount["options"].split(","):
            continue
        group = group_paths[mount["type"]]
        root = _unescaped(mount["root"])
        # A container may see its own group at the top of the mount, under a name from outside.
        is_below_root = group.is_relative_to(root) and ".." not in group.parts
        inner = group.relative_to(root) if is_below_root else PurePosixPath()
        for level in (inner, *inner.parents):
            yield Path(_unescaped(mount["point"]), level), _GROUP_FILES[mount["type"]]


def _group_paths(process_folder: Path) -> dict[str, PurePosixPath]:
    """Returns the path of the group that counts the process's memory, by the type of its file system."""
    paths = {}
    for controllers, path in re.findall(
        r"^\d+:([^:\n]*):(.*)$", read_if_possible(process_folder / "cgroup"), re.MULTILINE
    ):
        if not controllers:
            paths["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            paths["cgroup"] = PurePosixPath(path)
    return paths


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes as octal numbers."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)
