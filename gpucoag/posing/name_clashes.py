"""Finds the observables that could mean a built-in one, or something of the user's that has the same name."""

from typing import NamedTuple

from gpucoag.errors import InputError, warn
from gpucoag.formula.node import names_in
from gpucoag.model.columns import LARGEST
from gpucoag.model.derived import split_name
from gpucoag.model.model import Model
from gpucoag.model.observables import MOMENTS
from gpucoag.posing.average_reader import AVERAGES

# The other way to write each median and each average.
_SYNONYMS = {"median": "percentile(50)", "mass_median": "mass_percentile(50)", **AVERAGES}


class Clash(NamedTuple):
    name: str
    kind: str  # what else has the name, such as "parameter"


def name_clashes(model: Model) -> list[Clash]:
    """Only a name that stands alone can clash. Within a formula it has no meaning but the user's."""
    built_ins = {*_SYNONYMS, *LARGEST, *MOMENTS}
    if model.space.components:
        built_ins.add("chi")
    clashes = []
    for item in model.spec.observe:
        if not isinstance(item, str):  # a Python function
            continue
        label, text = split_name(item)
        word = text.strip()
        # Of the built-in observables, only a percentile or an average can be given another name.
        if word in AVERAGES and not model.space.is_physical:
            continue
        if word in (_SYNONYMS if label else built_ins) and (kind := _other_meaning(model, word, label or text)):
            clashes.append(Clash(word, kind))
    return clashes


def _other_meaning(model: Model, word: str, observable: str) -> str | None:
    if word in model.spec.params:
        return "parameter"
    if word in model.feedback.variables:
        return "variable"
    formula = model.observables.formulas.get(observable)
    # A definition that depends on the size is plainly meant as an observable, and a constant is not.
    if word in _SYNONYMS and formula is not None and "x" not in names_in(formula):
        return "definition"
    return None


def review_names(model: Model, is_established: bool) -> None:
    """Refuses such an observable. In a problem that `is_established`, as by a saved answer, the user's name holds.

    A parameter or a definition always holds over an average, since problems had such names before it was built in.
    """
    for name, kind in name_clashes(model):
        remedy = f"Give the {kind} another name"
        if name in _SYNONYMS:
            remedy = f"For the distribution's, observe {_SYNONYMS[name]}. Or give the {kind} another name"
        hides_average = name in AVERAGES and kind != "variable"
        if not is_established and not hides_average:
            raise InputError(f"The observable {name} is ambiguous, since a {kind} has that name too. {remedy}.")
        warn(f"The observable {name} comes from the {kind} of that name, and is not the built-in one. {remedy}.")
