"""The registers of the GPU's event loop. This needs NVRTC and no GPU, and measures no speed.

python -m bench.device_code
"""

import itertools
from collections.abc import Iterator
from typing import Any

from cupy.cuda import compiler

import gpucoag
from bench.timing import ROOT, print_table
from tests.support.nvrtc import compile_for, given_to_cupy

ARCHITECTURES = (75, 80, 90, 120)


def rows() -> Iterator[list[Any]]:
    cases = [
        (kernel, gpucoag.Problem(kernel, [1]), method)
        for kernel in ("additive", "soot")
        for method in ("double", "tangent")
    ]
    for name in ("golovin", "plume", "titania", "organics"):
        cases.append((name, gpucoag.Problem.from_file(ROOT / "examples" / f"{name}.toml"), "double"))
    for team, (kernel, problem, method) in itertools.product(("warp", "thread"), cases):
        source, options = given_to_cupy(problem, method, team)
        usages = [compile_for(compiler, source, options, each)[1]["advance_replicas"] for each in ARCHITECTURES]
        local = sum(usage["stack"] + usage["spills"] for usage in usages)
        yield [team, kernel, method, *(usage["registers"] for usage in usages), local]


if __name__ == "__main__":
    print_table(["layout", "problem", "method", *(f"sm_{each}" for each in ARCHITECTURES), "local bytes"], rows())
