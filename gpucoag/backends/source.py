"""Joins kernels/ and a plan's generated code into one string. CuPy's cache would ignore included files."""

import hashlib
import re
from pathlib import Path

from gpucoag.backends.layout import mirror_checks
from gpucoag.planning.plan import Plan

_PACKAGE = Path(__file__).resolve().parent.parent
# Inside the package in a wheel, and beside it in a checkout.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def _switches(plan: Plan) -> str:
    return (
        f"constexpr Method METHOD = {plan.method.upper()};\n"
        f"constexpr bool CLEANUP = {str(plan.cleanup).lower()};\n"
        f"constexpr int TERMS = {plan.bases // 2}, PAIRS = {plan.pairs};\n"
        f"constexpr int CONSTANTS = {plan.constants.shape[1]};\n"
    )


def _functions(plan: Plan) -> str:
    from gpucoag.formula.symbolic import cpp_body

    names = ["kernel_rate", *(f"slope_{pair}" for pair in range(len(plan.slopes)))]
    text = "".join(
        f"INLINE double {name}(double x, double y, const double* c) {{\n{cpp_body(program)}\n}}\n"
        for name, program in zip(names, plan.programs, strict=True)
    )
    cases = "".join(f"  if (pair == {pair}) return {name}(x, y, c);\n" for pair, name in enumerate(names[1:]))
    return (
        f"{text}INLINE double kernel_slope(int pair, double x, double y, const double* c) {{\n{cases}  return 0;\n}}\n"
    )


def build_source(plan: Plan, entry: str) -> str:
    included = set()

    def expand(name: str) -> str:
        if name in included:
            return ""
        included.add(name)
        if name == "problem.cuh":
            return _switches(plan) + _functions(plan)
        text = (FOLDER / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.*)"\n', lambda match: expand(match[1]), text)

    # CuPy writes the source to a file in the locale's encoding, so the symbols in comments must go.
    return (expand(entry) + mirror_checks()).encode("ascii", "replace").decode()


def fingerprint(plan: Plan) -> str:
    """Changes whenever `build_source` would, but needs no SymPy."""
    digest = hashlib.sha256(repr([(program.steps, program.result) for program in plan.programs]).encode())
    digest.update((_switches(plan) + mirror_checks()).encode())
    for path in [*sorted(FOLDER.glob("*.c*")), Path(__file__), _PACKAGE / "formula" / "symbolic.py"]:
        digest.update(path.read_bytes())
    return digest.hexdigest()
