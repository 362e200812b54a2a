"""The room under `ulimit`, and in control groups whose files are made up."""

import subprocess
import sys

import pytest

from gpucoag import InputError
from gpucoag.backends import machine, memory_limits
from gpucoag.backends.memory_limits import in_control_groups

GB = 10**9
UNLIMITED_IN_VERSION_1 = 9223372036854771712


def process_in(tmp_path, groups, *mounts):
    """Makes the process's folder. A mount is a root, a folder, a type of file system and its options."""
    lines = ["21 1 8:1 / / rw - ext4 /dev/sda1 rw"]
    for root, folder, kind, options in mounts:
        point = str(tmp_path / folder).replace(" ", r"\040")
        lines.append(f"30 21 0:26 {root} {point} rw,nosuid shared:4 - {kind} cgroup {options}")
    write(tmp_path / "proc", {"cgroup": groups, "mountinfo": "\n".join(lines)})
    return tmp_path / "proc"


def write(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(f"{text}\n")


def least(process):
    return min(room.free_bytes for room in in_control_groups(process))


def test_a_container_leaves_its_limit_less_what_is_used_but_for_cached_files(tmp_path):
    statistics = f"anon {GB}\nfile {2 * GB}\ninactive_file {GB}\nactive_file {GB // 2}"
    write(tmp_path / "v 2", {"memory.max": 4 * GB, "memory.current": 3 * GB, "memory.stat": statistics})
    assert least(process_in(tmp_path, "0::/", ("/", "v 2", "cgroup2", "rw"))) == 2.5 * GB


def test_the_tightest_of_nested_groups_counts(tmp_path):
    write(tmp_path / "v2/jobs", {"memory.max": 10 * GB, "memory.current": 9 * GB})
    write(tmp_path / "v2/jobs/7", {"memory.max": 4 * GB, "memory.current": GB})
    write(tmp_path / "v2/jobs/7/step", {"memory.max": "max", "memory.current": GB})
    write(tmp_path / "v2/jobs/8", {"memory.max": 1, "memory.current": 1})
    assert least(process_in(tmp_path, "0::/jobs/7/step", ("/", "v2", "cgroup2", "rw"))) == GB


@pytest.mark.parametrize(("root", "folder"), [("/", "memory/docker/ab"), ("/docker/ab", "memory"), ("/else", "memory")])
def test_version_1_is_found_wherever_it_is_mounted(tmp_path, root, folder):
    write(tmp_path / "memory", {"memory.limit_in_bytes": UNLIMITED_IN_VERSION_1})
    statistics = f"inactive_file 5\ntotal_inactive_file {GB}"
    files = {"memory.limit_in_bytes": 3 * GB, "memory.usage_in_bytes": 2 * GB, "memory.stat": statistics}
    write(tmp_path / folder, files)
    write(tmp_path / "cpu", {"memory.limit_in_bytes": 1})
    mounts = ("/", "cpu", "cgroup", "rw,cpu"), (root, "memory", "cgroup", "rw,memory"), ("/", "v2", "cgroup2", "rw")
    assert least(process_in(tmp_path, "4:memory:/docker/ab\n1:cpu:/\n0::/", *mounts)) == 2 * GB


def test_a_system_without_groups_has_no_such_limit(tmp_path):
    assert not list(in_control_groups(tmp_path))


def test_the_refusal_names_the_limit_of_a_container(tmp_path, monkeypatch):
    write(tmp_path / "v2", {"memory.max": GB // 10, "memory.current": GB // 50})
    monkeypatch.setattr(memory_limits, "_PROCESS_FOLDER", process_in(tmp_path, "0::/", ("/", "v2", "cgroup2", "rw")))
    monkeypatch.setattr(machine, "memory_room", memory_limits.least_room)  # without the cache
    with pytest.raises(InputError, match=r"0\.50 GB of memory, and 0\.08 GB is free under the limit of its container"):
        machine.require_memory(GB / 2, "")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_the_room_under_ulimit_is_what_can_really_be_taken(flag):
    code = """
import mmap
from gpucoag.backends.memory_limits import least_room
held = mmap.mmap(-1, 10**8, flags=mmap.MAP_PRIVATE)
room = least_room()
mmap.mmap(-1, room.free_bytes - 10**7, flags=mmap.MAP_PRIVATE).close()
try:
    mmap.mmap(-1, room.free_bytes + 10**7, flags=mmap.MAP_PRIVATE)
except OSError:
    print(room.limit)
"""
    command = ["sh", "-c", f'ulimit {flag} 400000 && exec "$@"', "sh", sys.executable, "-c", code]
    assert subprocess.check_output(command, text=True).strip() == f"ulimit {flag}"
