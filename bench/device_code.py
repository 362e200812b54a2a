"""The GPU's event loop as NVRTC compiles it. This needs no GPU, and measures no speed of a run.

python -m bench.device_code
"""

import itertools
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from cupy.cuda import compiler

import gpucoag
from bench.timing import ROOT, print_table
from tests.support.nvrtc import code_bytes, compile_for, given_to_cupy

ARCHITECTURES = (75, 80, 90, 120)
SIZED_ARCHITECTURE = 90
EVENT_LOOP = "advance_replicas"
HEADER = [
    "layout",
    "problem",
    "method",
    *(f"registers, sm_{architecture}" for architecture in ARCHITECTURES),
    "local bytes",
    f"kB, sm_{SIZED_ARCHITECTURE}",
    f"CPU s, sm_{SIZED_ARCHITECTURE}",
]


class Build(NamedTuple):
    registers: int
    local_bytes: int
    code_bytes: int
    seconds: float  # for all entry points


def build(source: str, options: tuple[str, ...], architecture: int) -> Build:
    began = time.process_time()
    cubin, usages = compile_for(compiler, source, options, architecture)
    seconds = time.process_time() - began
    usage = usages[EVENT_LOOP]
    return Build(usage["registers"], usage["stack"] + usage["spills"], code_bytes(cubin, EVENT_LOOP), seconds)


def rows() -> Iterator[list[Any]]:
    cases = [
        (kernel, gpucoag.Problem(kernel, [1]), method)
        for kernel in ("additive", "soot")
        for method in ("double", "tangent")
    ]
    for name in ("golovin", "plume", "titania", "organics"):
        cases.append((name, gpucoag.Problem.from_file(ROOT / "examples" / f"{name}.toml"), "double"))
    for team, (name, problem, method) in itertools.product(("warp", "thread"), cases):
        source, options = given_to_cupy(problem, method, team)
        builds = {architecture: build(source, options, architecture) for architecture in ARCHITECTURES}
        registers = [each.registers for each in builds.values()]
        local_bytes = sum(each.local_bytes for each in builds.values())
        sized = builds[SIZED_ARCHITECTURE]
        yield [team, name, method, *registers, local_bytes, round(sized.code_bytes / 1000), round(sized.seconds, 1)]


if __name__ == "__main__":
    print_table(HEADER, rows())
