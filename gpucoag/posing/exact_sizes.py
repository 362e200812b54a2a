"""Decides whether a run keeps exact sizes, and which growth is then smooth."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag.errors import InputError, shorten
from gpucoag.formula.amounts import is_amount, uses_amounts
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.node import SIZES, names_in
from gpucoag.model.processes.condensation import CondensationProcess
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.posing.structure import Structure
from gpucoag.sizes.modes import Params

_LARGEST_MOLECULE = 1e-27  # m³, which is 600 g/mol at the density of water
_TINY_SHARE = 1e-3  # of a particle's size; the scatter of such steps is then 2% of the size once it has doubled


def read_exact_sizes(stated: Any) -> bool | None:
    if stated is None:
        return None
    if not isinstance(stated, bool | np.bool_):
        raise InputError(f"exact_sizes must be true or false, not {shorten(stated)}.")
    return bool(stated)


def is_exact_by_default(structure: Structure, params: Params) -> bool:
    if _cause_of_exact_sizes(structure):
        return True
    if not structure.start.space.components:
        return False
    return any(_has_tiny_step(process, structure, params) for process in structure.processes)


def require_rounded_sizes_suffice(structure: Structure) -> None:
    """Refuses a problem that cannot do without exact sizes."""
    cause = _cause_of_exact_sizes(structure)
    if cause:
        raise InputError(f"A problem with {cause} needs exact sizes. Leave out exact_sizes.")


def with_exact_sizes(structure: Structure, params: Params) -> Structure:
    """Returns the structure for records of exact sizes. Growth by tiny steps becomes a drift, and drifts come last."""
    processes: list[Process] = []
    for process in structure.processes:
        if isinstance(process, GrowthProcess) and _has_tiny_step(process, structure, params):
            processes.append(replace(process, is_smooth=True))
        else:
            processes.append(process)
    ordered = sorted(processes, key=lambda process: process.drift is not None)
    accounts = {
        name: account._replace(process=ordered.index(processes[account.process]))
        for name, account in structure.wanted.accounts.items()
    }
    return replace(
        structure,
        start=replace(structure.start, space=replace(structure.start.space, is_exact=True)),
        processes=ordered,
        wanted=replace(structure.wanted, accounts=accounts),
    )


def _cause_of_exact_sizes(structure: Structure) -> str | None:
    """Returns a feature that records of rounded sizes cannot have, if the problem has one."""
    if any(carried.is_area for carried in structure.properties):
        return "aggregates"
    if structure.properties:
        return "properties"
    if any(isinstance(process, CondensationProcess) for process in structure.processes):
        return "condensation"
    if _has_feedback_with_compositions(structure):
        return "feedback that depends on composition"
    return None


def _has_feedback_with_compositions(structure: Structure) -> bool:
    """Whether the solver cannot supply the feedback's course, since it knows only mean compositions."""
    feedback = structure.feedback
    if any(map(uses_amounts, feedback.sums.values())):
        return True
    laws = [structure.kernel_law, *(process.law for process in structure.processes)]
    mixed_formulas = [law.formula for law in laws if uses_amounts(law.formula)]
    if mixed_formulas and feedback.sums:
        return True
    for formula in mixed_formulas:
        of_particles = {name for name in names_in(formula) if name in SIZES or is_amount(name)}
        remainder, _ = split_in_time(formula, set(feedback.names), of_particles)
        if not names_in(remainder).isdisjoint(feedback.names):
            return True
    return False


def _has_tiny_step(process: Process, structure: Structure, params: Params) -> bool:
    """Whether it is a growth whose step is a molecule, or far below the median size of the start and of each source."""
    if not isinstance(process, GrowthProcess):
        return False
    sizes = np.array(_entering_medians(structure, params))
    steps = np.abs(evaluate(process.step, {**params, "x": sizes}))
    largest_tiny = _TINY_SHARE * sizes
    if structure.start.space.is_physical:
        largest_tiny = np.maximum(largest_tiny, _LARGEST_MOLECULE)
    return bool((steps <= largest_tiny).all())


def _entering_medians(structure: Structure, params: Params) -> list[float]:
    mixtures = [process.mixture for process in structure.processes if isinstance(process, SourceProcess)]
    if structure.start.modes:
        mixtures.append(structure.start)
    return [mixture.median_size(params) for mixture in mixtures]
