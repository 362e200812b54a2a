"""The words, constants and tables that the compiled code needs for exact sizes alone."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucoag.backends.exact_formulas import exact_formulas
from gpucoag.formula.node import names_in
from gpucoag.model.columns import EXCESS_ENTRIES, LARGEST
from gpucoag.model.model import Model
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.observing import variable_scales
from gpucoag.planning.exact.slots import EXACT_PAGE, ExactSlots

_PROGRESS_WORDS = 6  # the next pass, and how far it has come
_NEWTON_WORDS = 5  # for each variable
_ABSENT = -1  # the place of a field or a variable that there is not


class ExactWords(NamedTuple):
    """How many words each part has. They follow a replica's accounts, in this order. See kernels/exact/state.cuh."""

    progress: int
    pass_clocks: int
    feedback: int
    held: int
    excess: int
    largest: int
    newton: int
    kept_sums: int
    relaxation_rates: int
    partial_sums: int

    @classmethod
    def of(cls, slots: ExactSlots) -> "ExactWords":
        scheme = slots.scheme
        feedback = scheme.model.feedback
        sides = len(scheme.sides)
        return cls(
            progress=_PROGRESS_WORDS,
            pass_clocks=sides,
            feedback=sides * len(feedback.names),
            held=sides * len(scheme.laws),
            excess=sides * len(scheme.laws) * len(EXCESS_ENTRIES),
            largest=sides * len(LARGEST),
            newton=_NEWTON_WORDS * len(feedback.variables),
            kept_sums=len(feedback.sums),
            relaxation_rates=sides * len(feedback.variables),
            partial_sums=EXACT_PAGE * _partial_sums(scheme.dynamics),
        )


def _partial_sums(dynamics: Dynamics) -> int:
    """Returns how many sums over the records a pass takes. See kernels/exact/implicit.cuh."""
    drifts = len(dynamics.drifts)
    return 2 * drifts + drifts**2 + 1 + len(dynamics.model.feedback.sums)


def exact_constants(slots: ExactSlots, first_word: int) -> dict[str, float]:
    """Returns the constants that choose the code. `first_word` is where the `ExactWords` begin."""
    dynamics = slots.scheme.dynamics
    model = dynamics.model
    fields = dynamics.fields
    rates = list(dynamics.property_rates.values())
    variables = model.feedback.variables
    amounts = {drift.amount for drift in dynamics.drifts}
    kinds = {percentile.by_mass for percentile in model.observables.percentiles.wanted.values()}
    constants: dict[str, float] = {
        "AMOUNTS": fields.amounts,
        "SNAPS_SIZES": fields.snaps_sizes,
        "PROPERTIES": len(model.properties),
        "RELAXING": len(rates),
        "RELAXES_ALONE": len(rates) == 1 and "t" not in names_in(rates[0]),
        "AREA": _or_absent(fields.area),
        "UPDATED": _or_absent(fields.updated),
        "DELAY": _or_absent(fields.delay),
        "EXTRA_COPIES": _or_absent(fields.extra_copies),
        "DRIFTS": len(dynamics.drifts),
        "VARIABLES": len(model.feedback.variables),
        "FEEDBACK_SUMS": len(model.feedback.sums),
        "SIZE_FORMULAS": len(model.observables.formulas),
        "MIXED_FORMULAS": len(model.observables.mixing.formulas),
        "BANDED": len(_banded_quantities(model)),
        "HAS_NUMBER_CELLS": False in kinds,
        "HAS_MASS_CELLS": True in kinds,
        "PARTIAL_SUMS": _partial_sums(dynamics),
        "DRIFTING_AMOUNTS": sum(1 << amount for amount in amounts),
        "DRIFTS_USE_SUMS": any(names_in(drift.rate) & set(model.feedback.sums) for drift in dynamics.drifts),
        "VAPOURS": sum(1 << place for place, name in enumerate(variables) if name in model.feedback.vapours),
        "COUPLES_AMOUNTS": len(amounts) > 1,
        "SHARES_AMOUNTS": len(amounts) < len(dynamics.drifts),
    }
    word = first_word
    for name, count in ExactWords.of(slots)._asdict().items():
        constants[f"{name.upper()}_AT"] = word
        word += count
    return constants


def exact_lookups(slots: ExactSlots) -> dict[str, list[int]]:
    """Returns the small tables that are compiled in, by the name of their function."""
    dynamics = slots.scheme.dynamics
    drifts = dynamics.drifts
    return {
        "relaxing_field": list(dynamics.property_rates),
        "banded_quantity": _banded_quantities(dynamics.model),
        "drift_amount": [drift.amount for drift in drifts],
        "drift_driver": [_or_absent(drift.driver) for drift in drifts],
        "drift_vapour": [_or_absent(drift.driver if drift.mass_per_size else None) for drift in drifts],
    }


def _banded_quantities(model: Model) -> list[int]:
    """Returns the quantity that each row of columns by band sums."""
    mixing = model.observables.mixing
    if not mixing.band_count:
        return []
    return list(mixing.quantity_of[len(mixing.formulas) :: mixing.band_count].tolist())


def _or_absent(place: int | None) -> int:
    return _ABSENT if place is None else place


def exact_settings(slots: ExactSlots) -> dict[str, int]:
    observables = slots.scheme.model.observables
    return {
        "start_sizes": 1,
        "exact_constants": exact_formulas(slots.scheme.dynamics).constants(slots).shape[1],
        "bins": len(observables.bins[1:]),
        "channels": len(observables.channels[1:]),
        "bands": observables.mixing.band_count,
        "percentile_cells": len(observables.percentiles.keys),
        "variables_column": observables.layout.variables.start,
        "excess_column": observables.layout.excess.start,
    }


def exact_tables(slots: ExactSlots) -> dict[str, NDArray[Any]]:
    model = slots.scheme.model
    observables = model.observables
    bins = np.array(observables.bins, dtype=np.float64)
    bands = observables.mixing.bands
    band_factors = _per_decade(bands) if model.space.is_physical else np.ones(len(bands))
    return {
        "exact_constants": exact_formulas(slots.scheme.dynamics).constants(slots),
        "edges": _joined([bins, observables.channels, bands]),
        "edge_factors": _joined([np.ones(len(bins)), _per_decade(observables.channels), band_factors]),
        "variable_scales": np.stack([variable_scales(model, side.params) for side in slots.scheme.sides], axis=1),
    }


def _per_decade(edges: NDArray[Any]) -> NDArray[Any]:
    factors = np.zeros(len(edges))
    factors[:-1] = 1 / np.diff(np.log10(edges))
    return factors


def _joined(by_kind: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """Each kind has one entry more than it has intervals, even if it has none."""
    return np.concatenate([entries if len(entries) else np.zeros(1) for entries in by_kind])
