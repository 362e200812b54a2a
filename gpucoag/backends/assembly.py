"""Joins kernels/ and a plan's generated code into one string. CuPy's cache would ignore included files."""

import functools
import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

from gpucoag.backends.declarations import declarations
from gpucoag.backends.generated import exact_header, problem_header, problem_identity
from gpucoag.backends.layout import Layout

_PACKAGE = Path(__file__).resolve().parent.parent
# The folder lies inside the package in a wheel, and beside it in a checkout.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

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
    sums_folder = "warp" if layout.team == "warp" else "solo"
    generated = {
        "declarations.cuh": declarations(),
        "problem.cuh": problem_header(layout),
        "choices.cuh": f'#include "{layout.plan.slots.header}"\n#include "{sums_folder}/prefix_sums.cuh"\n',
    }
    if layout.plan.exact:
        generated["formulas.cuh"] = exact_header(layout)
        generated |= {name: f'#include "exact/{name}"\n' for name in _REPLACED_BY_EXACT}
    entry_file = "host.cpp" if layout.team == "host" else "device.cu"
    return f"#define {layout.team.upper()}_LAYOUT\n" + expanded(entry_file, generated)


def expanded(file_name: str, generated: Mapping[str, str]) -> str:
    """Returns a file of kernels/ with all that it includes. `generated` has the text of headers that are no files."""
    included = set()

    def expand(name: str) -> str:
        if name in included:
            return ""
        included.add(name)
        if name in generated:
            text = generated[name]
        else:
            text = (FOLDER / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.*)"\n', lambda match: expand(match[1]), text)

    # CuPy writes the source to a file in the locale's encoding, so the symbols in comments must go.
    return expand(file_name).encode("ascii", "replace").decode()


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
        digest.update((_PACKAGE / module).read_bytes())
    return digest.digest()
