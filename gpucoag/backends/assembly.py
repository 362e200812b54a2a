"""Joins kernels/ and a plan's generated code into one string. CuPy's cache would ignore included files."""

import functools
import hashlib
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from gpucoag.backends.declarations import constants, declarations
from gpucoag.backends.layout import Layout
from gpucoag.formula.node import names_in
from gpucoag.formula.program import Program, are_costly
from gpucoag.planning.floors import FLOOR_BITS

_PACKAGE = Path(__file__).resolve().parent.parent
# Inside the package in a wheel, and beside it in a checkout.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def _listed(name: str, values: Sequence[int]) -> str:
    """A function that gives them by index, since an array would lie in memory."""
    chain = "".join(f"index == {index} ? {value} : " for index, value in enumerate(values[:-1]))
    return f"INLINE int {name}(int index) {{ return {chain}{values[-1] if values else 0}; }}\n"


def _switches(layout: Layout) -> str:
    plan, processes = layout.plan, len(layout.plan.model.processes)
    switches = {
        "CLEANUP": plan.scheme.has_cleanup,
        "GRID": not plan.slots.has_small_sizes,
        "WEIGHTED": plan.model.is_weighted,
        "HAS_BRACKETS": are_costly(plan.slots.pair_programs),
        "TERMS": plan.pair_bases // 2,
        "BASES": plan.bases,
        "PAIRS": plan.pairs,
        "MOVERS": plan.movers,
        "SOURCES": processes - plan.movers,
        "SPAWNERS": len(plan.spawners),
        "TIMED_LAWS": sum(1 << law for law, rate_law in enumerate(plan.model.laws) if rate_law.time_factor),
        "MIXED_LAWS": sum(1 << law for law, rate_law in enumerate(plan.model.laws) if rate_law.is_mixed),
        "VARYING_LAWS": sum(1 << law for law, rate_law in enumerate(plan.model.laws) if rate_law.is_varying),
        "MIXED_IN_TIME": any(law.is_mixed and "t" in names_in(law.formula) for law in plan.model.laws),
        "FLOOR_BITS": FLOOR_BITS,
        "JUMP_WIDTH": plan.jump_width,
        "COEFFICIENTS": plan.coefficients.values.shape[-1],
        "KERNEL_WIDTH": plan.scheme.kernel_width,
        "COMPONENTS": len(plan.model.space.components),
        "QUANTITIES": len(plan.model.observables.mixing.quantities),
        "CLASS_VALUES": plan.mixing.class_values.shape[-1] if plan.mixing else 0,
        "MIXING_CONSTANTS": plan.mixing.constants.shape[-1] if plan.mixing else 0,
        "WARP_DEPTH": layout.offsets.tail_depth if layout.team == "warp" else 0,
    }
    switches |= {name.upper(): words for name, words in layout.fixed_offsets._asdict().items()}
    codes = [(pair * (1 + processes) + law) * 2 + is_by_time for pair, law, is_by_time in plan.spawners]
    return (
        f"constexpr Method METHOD = {plan.scheme.method.name.upper()};\n{constants(switches)}"
        f"using WholeSize = {'int' if layout.team != 'host' and plan.slots.fits_32_bits else 'i64'};\n"
        f"#define HAS_PROCESSES {int(bool(processes))}\n"
        f"{_listed('spawner_code', codes)}{_listed('first_coefficient', plan.coefficients.firsts)}"
    )


def _programs(layout: Layout) -> tuple[dict[str, Program], dict[str, Program]]:
    """The formulas of pairs and of time, each under the condition that selects it. Both sides share one."""
    plan, majorant_of = layout.plan, layout.plan.scheme.majorant_of
    of_pairs = {f"majorant == {majorant_of(form)}": program for form, program in enumerate(plan.slots.pair_programs)}
    of_time = {
        f"law == {law} && majorant == {majorant_of(form)}": program
        for law, own in enumerate(plan.time_programs)
        for form, program in enumerate(own)
        if program
    }
    return of_pairs, of_time


def _formulas(layout: Layout) -> str:
    def cases(programs: dict[str, Program]) -> str:
        if not programs:
            return "  return 0;\n"

        conditions = [*(f"if ({condition}) " for condition in list(programs)[:-1]), ""]
        return "".join(f"{test}{{\n{each.cpp}\n}}\n" for test, each in zip(conditions, programs.values(), strict=True))

    of_pairs, of_time = map(cases, _programs(layout))
    return (
        f"INLINE double pair_formula(int majorant, double x, double y, const double* c) {{\n{of_pairs}}}\n"
        f"INLINE double time_formula(int law, int majorant, double t, const double* c) {{\n{of_time}}}\n"
    )


def _mixed_formulas(layout: Layout) -> str:
    """The rates that depend on composition, and the quantities that observables sum over the particles."""
    programs = [each.program for each in layout.plan.mixing.lowered] if layout.plan.mixing else []
    firsts = itertools.accumulate((len(each.constant_values(layout.plan.model.params)) for each in programs), initial=0)
    *rates, last = [f"c += {first};\n{each.cpp_steps}" for first, each in zip(firsts, programs, strict=False)] or [""]
    cases = "".join(
        f"if (law == {law}) {{\n{rates[law]}  return {each.results[0]};\n}}\n"
        for law, each in enumerate(programs[:-1])
        if each.results
    )
    sums = "".join(
        f"  sums[{place}] += {result};\n" for each in programs[-1:] for place, result in enumerate(each.results)
    )
    x, y = (f"const double* c{size}, const double* a{size}" for size in "xy")
    return (
        f"INLINE double mixed_formula(int law, {x}, {y}, double t, const double* c) {{\n{cases}  return 0;\n}}\n"
        f"INLINE void add_quantities(double* sums, {x}, const double* c) {{\n{last}{sums}}}\n"
    )


def assemble(layout: Layout) -> str:
    sums = "warp" if layout.team == "warp" else "solo"
    generated = {
        "declarations.cuh": declarations(),
        "problem.cuh": _switches(layout) + _formulas(layout) + _mixed_formulas(layout),
        "choices.cuh": f'#include "{layout.plan.slots.header}"\n#include "{sums}/prefix_sums.cuh"\n',
    }
    entry_file = "host.cpp" if layout.team == "host" else "device.cu"
    return f"#define {layout.team.upper()}_LAYOUT\n" + expanded(entry_file, generated)


def expanded(file_name: str, generated: Mapping[str, str]) -> str:
    """A file of kernels/ with all that it includes. `generated` has the text of the headers that are no files."""
    included = set()

    def expand(name: str) -> str:
        if name in included:
            return ""
        included.add(name)
        text = generated.get(name) or (FOLDER / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.*)"\n', lambda match: expand(match[1]), text)

    # CuPy writes the source to a file in the locale's encoding, so the symbols in comments must go.
    return expand(file_name).encode("ascii", "replace").decode()


@functools.cache
def _fixed_parts() -> bytes:
    digest = hashlib.sha256(declarations().encode())
    for path in [
        *sorted(FOLDER.rglob("*.c*")),
        Path(__file__),
        *(_PACKAGE / "formula" / name for name in ("program.py", "operations.py")),
    ]:
        digest.update(path.read_bytes())
    return digest.digest()


def fingerprint(layout: Layout) -> str:
    """Changes whenever `assemble` would, but is much quicker."""
    steps = [{key: (each.steps, each.results) for key, each in programs.items()} for programs in _programs(layout)]
    return hashlib.sha256(
        _fixed_parts() + repr((layout.team, steps, _switches(layout), _mixed_formulas(layout))).encode()
    ).hexdigest()
