"""From the components as users give them to definitions for formulas, and to fractions of modes."""

import itertools
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import ONE, SIZES
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.formula.parse import Definition
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.formula.syntax import KEYWORDS
from gpucoag.model.derived import LARGEST
from gpucoag.model.observables import MOMENTS
from gpucoag.posing.values import Values
from gpucoag.sizes.components import Components
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import AMOUNT_KEYS, LAWS, Params
from gpucoag.units import dimension, quantity
from gpucoag.units.quantity import Quantity

_NAME = re.compile(r"[^\W\d_]\w{0,60}")
_OTHER_MEANINGS = {
    *(
        *SIZES,
        "t",
        "pi",
        "chi",
        "law",
        "file",
        "low",
        "high",
        "concentration",
        "sizes",
        "counts",
        "volumes",
        "concentrations",
    ),
    *(*KEYWORDS, *FUNCTIONS, *MOMENTS, *LARGEST, *AMOUNT_KEYS, *itertools.chain(*LAWS.values())),
}
_MIXING_STATE = re.compile(r"\s*chi\s*\(([^()]*)\)\s*")


def component_names(given: Any, is_physical: bool, taken: Collection[str]) -> tuple[str, ...]:
    """`taken` are the names of the parameters and the definitions."""
    names = list(given) if isinstance(given, Mapping) else checks.listed(() if given is None else given)
    if len(names) > limits.MAX_COMPONENTS:
        raise InputError(f"A problem takes at most {limits.MAX_COMPONENTS} components.")
    for name in names:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(f"A component needs a name of letters and digits, not {shorten(name)}.")
        if name in taken or name in _OTHER_MEANINGS or names.count(name) > 1:
            raise InputError(f"The component {name} needs another name, since {name} has a meaning already.")
    if names and is_physical != isinstance(given, Mapping):
        raise InputError(
            f'In a physical problem each needs its density, as in components = {{ {names[0]} = "1800kg/m^3" }}.'
            if is_physical
            else "Densities belong to a physical problem. Give --shape sphere, or the components as a list of names."
        )
    return tuple(names)


def read_densities(given: Any, names: Sequence[str], values: Values) -> dict[str, Quantity | str]:
    """Empty unless the problem is physical."""
    found = {
        name: values.value(f"The density of {name}", "", given[name], quantity.DENSITY)
        for name in names
        if isinstance(given, Mapping)
    }
    return {
        name: each if isinstance(each, str) else Quantity(each, quantity.DENSITY.dimension)
        for name, each in found.items()
    }


def with_components(values: Values, names: Sequence[str], densities: Mapping[str, Quantity | str]) -> Components:
    """Lets formulas use each component's mass. A particle's whole mass then follows from those."""
    if not names:
        return Components()
    texts = {name: each if isinstance(each, str) else repr(each.value) for name, each in densities.items()}
    mass = dimension.MASS if densities else dimension.PURE
    own = {name: Definition(("v",), f"({texts.get(name, 1)})*_amount_of_{name}(v)", mass) for name in names}
    if densities:
        own["mass"] = Definition(("v",), " + ".join(f"{name}(v)" for name in names), mass)
    scope = values.scope
    definitions = tuple((dict(scope.definitions) | own).items())
    values.scope = replace(
        scope, definitions=definitions, parameters=scope.parameters | set(names), components=tuple(names)
    )
    values.explain(names, "{0} is a component, so write {0}(x) for a particle's mass of it.")
    return Components(
        {name: values.formula(f"The density of {name}", texts[name]) if densities else ONE for name in names}
    )


def split_fractions(given: Any, names: Collection[str]) -> tuple[Any, dict[str, Any]]:
    """One mode without its mass fractions, and those. They are keys of a table, or NAME=VALUE after a colon."""
    if names and isinstance(given, Mapping):
        rest = {key: value for key, value in given.items() if key not in names}
        return Path(rest["file"]) if set(rest) == {"file"} else rest, {key: given[key] for key in given if key in names}
    if not (names and isinstance(given, str | os.PathLike)) or os.path.exists(given):  # noqa: PTH110
        return given, {}
    head, colon, tail = os.fspath(given).rpartition(":")
    items = [(item, *map(str.strip, item.partition("="))) for item in re.split(r",(?![^()]*\))", tail)]
    found = [(key, value) for _, key, _, value in items if key in names]
    for key in (key for key, _ in found if [each for each, _ in found].count(key) > 1):
        raise InputError(f"{shorten(os.fspath(given))} gives the fraction of {key} twice.")
    if not (colon and found):
        return given, {}
    kept = ",".join(item for item, key, _, _ in items if key not in names)
    return f"{head}:{kept}" if kept else head, dict(found)


def groups_of(text: Any, names: Sequence[str]) -> list[list[str]] | None:
    """Those of a formula such as chi(bc, so4 + oc); None if it is any other."""
    found = _MIXING_STATE.fullmatch(text) if names and isinstance(text, str) else None
    if not found:
        return None
    groups = [[name.strip() for name in group.split("+")] for group in found[1].split(",")]
    members = list(itertools.chain(*groups))
    for name in (name for name in members if name not in names):
        raise unknown_name("component", name, names)
    if len(groups) < 2 or len(set(members)) < len(members):
        raise InputError(f"{shorten(text)} needs two or more groups, with each component in at most one.")
    return groups


def typical_composition(mixtures: Sequence[Mixture], params: Params, wrt: Sequence[str]) -> dict[str, float]:
    """The mean of all modes' shares. Refuses fractions that cannot be used."""
    found = np.concatenate([mixture.compositions(params) for mixture in mixtures])
    for mixture, name in itertools.product(mixtures, wrt):
        for mode in mixture.modes:
            nodes = [mixture.formulas[each] for each in mode.fractions.values() if isinstance(each, str)]
            slopes = [float(evaluate(symbolic_slope(node, name), params)) for node in nodes]
            if abs(sum(slopes)) > 1e-9 * sum(map(abs, slopes)):
                raise InputError(
                    f"The mass fractions of {mixture.owner} no longer add up to 1 when {name} changes. Let another "
                    f"make "
                    f"up for it, as 1 - {name} would."
                )
    return dict(zip(mixtures[0].space.components.names, found.mean(axis=0).tolist(), strict=True))
