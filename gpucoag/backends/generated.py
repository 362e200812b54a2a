"""Writes problem.cuh, the C++ that differs from plan to plan: constants that choose code, and the formulas."""

from collections.abc import Iterable, Sequence

from gpucoag.backends.declarations import constants
from gpucoag.backends.exact_formulas import exact_formulas
from gpucoag.backends.exact_layout import exact_constants, exact_lookups
from gpucoag.backends.layout import Layout
from gpucoag.formula.node import names_in
from gpucoag.formula.program import Program, are_costly
from gpucoag.planning.floors import FLOOR_BITS
from gpucoag.planning.plan import Plan, Spawner

# The arguments by which a mixed formula gets a particle: the values of its class, and its amounts.
_PARTICLE_X = "const double* cx, const Row& ax"
_PARTICLE_Y = "const double* cy, const Row& ay"


def problem_header(layout: Layout) -> str:
    return _switches(layout) + _size_and_time_formulas(layout.plan) + _mixed_formulas(layout.plan)


def problem_identity(layout: Layout) -> str:
    """Returns a text that changes whenever `problem_header` would, but is much quicker to make."""
    steps = []
    for programs in (_pair_programs(layout.plan), _time_programs(layout.plan)):
        steps.append({condition: (program.steps, program.results) for condition, program in programs.items()})
    return repr((steps, _switches(layout), _mixed_formulas(layout.plan), exact_header(layout)))


def exact_header(layout: Layout) -> str:
    """Writes formulas.cuh, which only a problem with exact sizes has."""
    slots = layout.plan.exact
    if slots is None:
        return ""
    lookups = "".join(_lookup_function(name, values) for name, values in exact_lookups(slots).items())
    switches = constants(exact_constants(slots, layout.fixed_offsets.exact_at))
    return switches + lookups + exact_formulas(slots.scheme.dynamics).source


def _switches(layout: Layout) -> str:
    plan = layout.plan
    whole_size_type = "int" if layout.team != "host" and plan.slots.fits_32_bits else "i64"
    has_processes = 1 if plan.scheme.jumping_processes else 0
    spawner_codes = [_spawner_code(plan, spawner) for spawner in plan.spawners]
    return (
        f"constexpr Method METHOD = {plan.scheme.method.name.upper()};\n"
        + constants(_constants_of(layout))
        + f"using WholeSize = {whole_size_type};\n"
        + f"#define HAS_PROCESSES {has_processes}\n"
        + f"#define HAS_COMPONENTS {1 if plan.model.space.components else 0}\n"
        + f"#define HAS_RECORDS {1 if plan.pages else 0}\n"
        + f"#define HAS_EXACT_SIZES {1 if plan.exact else 0}\n"
        + _lookup_function("spawner_code", spawner_codes)
        + _lookup_function("first_coefficient", plan.coefficients.firsts)
    )


def _constants_of(layout: Layout) -> dict[str, float]:
    plan = layout.plan
    model = plan.model
    laws = plan.scheme.laws
    records = plan.slots.records
    held = [jump_law.held is not None for jump_law in plan.scheme.dynamics.jump_laws] if plan.exact else []
    return {
        "CLEANUP": plan.scheme.has_cleanup,
        "TALLIES_COVARIANCE": plan.scheme.tallies_covariance,
        "GRID": not plan.slots.has_small_sizes,
        "WEIGHTED": model.is_weighted,
        "HAS_BRACKETS": are_costly(plan.slots.pair_programs),
        "TERMS": plan.pair_bases // 2,
        "BASES": plan.bases,
        "PAIRS": plan.pairs,
        "MOVERS": plan.movers,
        "SOURCES": len(plan.scheme.jumping_processes) - plan.movers,
        "ACCOUNTED": len(model.processes),
        "EXACT": plan.exact is not None,
        "HAS_PASSES": plan.exact is not None and plan.scheme.dynamics.needs_passes,
        "HELD_LAWS": _bit_mask(held),
        "FIELDS": records.fields,
        "RECORD_WORDS": records.words,
        "PAGE": records.page,
        "SPAWNERS": len(plan.spawners),
        "TIMED_LAWS": _bit_mask(law.time_factor is not None for law in laws),
        "MIXED_LAWS": _bit_mask(law.is_mixed for law in laws),
        "VARYING_LAWS": _bit_mask(law.is_varying for law in laws),
        "MIXED_IN_TIME": any(law.is_mixed and "t" in names_in(law.formula) for law in laws),
        "FLOOR_BITS": FLOOR_BITS,
        "JUMP_WIDTH": plan.jump_width,
        "COEFFICIENTS": plan.coefficients.values.shape[-1],
        "KERNEL_WIDTH": plan.scheme.kernel_width,
        "COMPONENTS": len(model.space.components),
        "QUANTITIES": len(model.observables.mixing.quantities),
        "CLASS_VALUES": plan.mixing.class_values.shape[-1] if plan.mixing else 0,
        "MIXING_CONSTANTS": plan.mixing.constants.shape[-1] if plan.mixing else 0,
        "WARP_DEPTH": layout.offsets.tail_depth if layout.team == "warp" else 0,
        "HEAD_WORDS": layout.fixed_offsets.head_words,
        "ACCOUNTS_AT": layout.fixed_offsets.accounts_at,
        "COUNTS_AT": layout.fixed_offsets.counts_at,
    }


def _bit_mask(flags: Iterable[bool]) -> int:
    return sum(1 << bit for bit, is_set in enumerate(flags) if is_set)


def _spawner_code(plan: Plan, spawner: Spawner) -> int:
    """Packs a spawner into one integer, which the compiled code takes apart."""
    return (spawner.pair * len(plan.scheme.laws) + spawner.law) * 2 + int(spawner.is_by_time)


def _lookup_function(name: str, values: Sequence[int]) -> str:
    """Writes a function that gives the values by index, since an array would lie in memory."""
    chain = "".join(f"index == {index} ? {value} : " for index, value in enumerate(values[:-1]))
    last = values[-1] if values else 0
    return f"INLINE int {name}(int index) {{ return {chain}{last}; }}\n"


def _pair_programs(plan: Plan) -> dict[str, Program]:
    """Returns the kernel's programs, each under the C++ condition that selects it. Both sides share one."""
    programs = {}
    for form, program in enumerate(plan.slots.pair_programs):
        programs[f"majorant == {plan.scheme.majorant_of(form)}"] = program
    return programs


def _time_programs(plan: Plan) -> dict[str, Program]:
    """Returns the time factors' programs, each under the C++ condition that selects it. Both sides share one."""
    programs = {}
    for law, by_form in enumerate(plan.time_programs):
        for form, program in enumerate(by_form):
            if program:
                programs[f"law == {law} && majorant == {plan.scheme.majorant_of(form)}"] = program
    return programs


def _size_and_time_formulas(plan: Plan) -> str:
    pair_body = _branches(_pair_programs(plan))
    time_body = _branches(_time_programs(plan))
    return (
        f"INLINE double pair_formula(int majorant, double x, double y, const double* c) {{\n{pair_body}}}\n"
        f"INLINE double time_formula(int law, int majorant, double t, const double* c) {{\n{time_body}}}\n"
    )


def _branches(programs: dict[str, Program]) -> str:
    """Writes a function's body with a branch for each program. The last needs no condition."""
    if not programs:
        return "  return 0;\n"
    *earlier, (_, last) = programs.items()
    body = "".join(f"if ({condition}) {{\n{program.cpp}\n}}\n" for condition, program in earlier)
    return body + f"{{\n{last.cpp}\n}}\n"


def _mixed_formulas(plan: Plan) -> str:
    """Writes the rates that depend on composition, and the quantities that observables sum over the particles."""
    rates_body = ""
    quantities_body = ""
    if plan.mixing:
        *rate_programs, quantities = [lowered.program for lowered in plan.mixing.lowered]
        first_constant = 0  # all the programs' constants lie in one row
        for law, program in enumerate(rate_programs):
            if program.results:
                steps = f"c += {first_constant};\n{program.cpp_steps}"
                rates_body += f"if (law == {law}) {{\n{steps}  return {program.results[0]};\n}}\n"
            first_constant += len(program.constant_values(plan.model.params))
        quantities_body = f"c += {first_constant};\n{quantities.cpp_steps}"
        for index, result in enumerate(quantities.results):
            quantities_body += f"  sums[{index}] += {result};\n"
    return (
        "template <class Row>\n"
        f"INLINE double mixed_formula(int law, {_PARTICLE_X}, {_PARTICLE_Y}, double t, const double* c) {{\n"
        f"{rates_body}  return 0;\n}}\n"
        "template <class Row>\n"
        f"INLINE void add_quantities(double* sums, {_PARTICLE_X}, const double* c) {{\n{quantities_body}}}\n"
    )
