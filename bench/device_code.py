"""What the compiler says of the GPU's event loop. This needs NVRTC and no GPU, and measures no speed.

python -m bench.device_code
"""

import re
from collections.abc import Iterator
from typing import Any

from cupy.cuda import compiler

import gpucoag
from bench.timing import print_table
from gpucoag.backends.cuda import BLOCK
from tests.support.nvrtc import compile_for, given_to_cupy

# Most threads and blocks on one multiprocessor. Each has 65,536 registers, handed out 8 to a thread at a time.
ARCHITECTURES = {75: (1024, 16), 80: (2048, 32), 90: (2048, 32), 120: (1536, 24)}


def rows() -> Iterator[list[Any]]:
    for kernel in ("additive", "soot"):
        for method in ("double", "single", "independent", "tangent"):
            source, options = given_to_cupy(gpucoag.Problem(kernel, [1]), method)
            cells, local = [], 0
            for architecture, (most_threads, most_blocks) in ARCHITECTURES.items():
                usage = compile_for(compiler, source, options, architecture)[1]["advance_replicas"]
                warps = 4 * (16_384 // (32 * (-(-usage["registers"] // 8) * 8)))
                threads = min(warps * 32 // BLOCK * BLOCK, most_blocks * BLOCK, most_threads)
                cells.append(f"{usage['registers']} ({threads / most_threads:.0%})")
                local += usage["stack"] + usage["spills"]
            ptx = compile_for(compiler, source, options, 80, "ptx")[0].decode()
            (loop,) = (entry for entry in ptx.split(".entry") if entry.lstrip().startswith("advance_replicas"))
            yield [kernel, method, *cells, local, len(re.findall(r"(div|rcp)\.rn\.f64", loop))]


if __name__ == "__main__":
    registers = [f"sm_{architecture}" for architecture in ARCHITECTURES]
    print_table(["kernel", "method", *registers, "local bytes", "float64 divisions in the code"], rows())
