"""The registers of the GPU's event loop. This needs NVRTC and no GPU, and measures no speed.

python -m bench.device_code
"""

import itertools
from collections.abc import Iterator
from typing import Any

from cupy.cuda import compiler

import gpucoag
from bench.timing import print_table
from tests.support.nvrtc import compile_for, given_to_cupy

ARCHITECTURES = (75, 80, 90, 120)


def rows() -> Iterator[list[Any]]:
    for team, kernel, method in itertools.product(("warp", "thread"), ("additive", "soot"), ("double", "tangent")):
        source, options = given_to_cupy(gpucoag.Problem(kernel, [1]), method, team)
        usages = [compile_for(compiler, source, options, each)[1]["advance_replicas"] for each in ARCHITECTURES]
        local = sum(usage["stack"] + usage["spills"] for usage in usages)
        yield [team, kernel, method, *(usage["registers"] for usage in usages), local]


if __name__ == "__main__":
    print_table(["layout", "kernel", "method", *(f"sm_{each}" for each in ARCHITECTURES), "local bytes"], rows())
