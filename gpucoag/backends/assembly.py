"""Joins kernels/ and a plan's generated code into one string. CuPy's cache would ignore included files."""

import functools
import hashlib

from gpucoag.backends.declarations import declarations
from gpucoag.backends.generated import exact_header, problem_header, problem_identity
from gpucoag.backends.layout import Layout
from gpucoag.native.sources import FOLDER, PACKAGE, expanded

# A change to any of these may change the C++ for the same plan.
_MODULES_THAT_WRITE_CODE = (
    "backends/assembly.py",
    "backends/generated.py",
    "formula/program.py",
    "formula/operations.py",
)

# With exact sizes, the file of the same name in exact/ takes the place of each of these.
_REPLACED_BY_EXACT = ("events.cuh", "processes.cuh", "start.cuh", "record.cuh", "pass.cuh")


def assemble(layout: Layout) -> str:
    """Returns the whole source of the engine for one plan and team."""
    generated = {
        "declarations.cuh": declarations(),
        "problem.cuh": problem_header(layout),
        "choices.cuh": f'#include "{layout.plan.slots.header}"\n#include "{_sums_header(layout)}"\n',
    }
    if layout.plan.exact:
        generated["formulas.cuh"] = exact_header(layout)
        generated |= {name: f'#include "exact/{name}"\n' for name in _REPLACED_BY_EXACT}
    entry_file = "host.cpp" if layout.team == "host" else "device.cu"
    return f"#define {layout.team.upper()}_LAYOUT\n" + expanded(entry_file, generated)


def _sums_header(layout: Layout) -> str:
    if layout.team != "warp":
        return "solo/prefix_sums.cuh"
    if layout.plan.pages:
        return "warp/planar_sums.cuh"
    return "warp/prefix_sums.cuh"


def fingerprint(layout: Layout) -> str:
    """Returns a digest that changes whenever `assemble` would, but is much quicker to make."""
    identity = f"{layout.team} {problem_identity(layout)}"
    return hashlib.sha256(_digest_of_fixed_parts() + identity.encode()).hexdigest()


@functools.cache
def _digest_of_fixed_parts() -> bytes:
    digest = hashlib.sha256(declarations().encode())
    for path in sorted(FOLDER.rglob("*.c*")):
        digest.update(path.read_bytes())
    for module in _MODULES_THAT_WRITE_CODE:
        digest.update((PACKAGE / module).read_bytes())
    return digest.digest()
