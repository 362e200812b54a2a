"""The rows of an answer as a tidy table, which CSV files and data frames share."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import OBSERVED, Field, Key
from gpucoag.model.mixing import FRACTION_EDGES

DENSITY_NAME = "number density"  # "density" alone could be the name of an observable


class Place(NamedTuple):
    """One entry of a field at one time. A coordinate that does not apply is None."""

    size: float | None = None
    diameter: float | None = None
    name_suffix: str = ""


class LabelledField(NamedTuple):
    """A field with its name in the column "observable". It has a row for each time and place."""

    field: Field
    name: str
    places: list[Place]


class TimeSeries(NamedTuple):
    """Numbers by time that have no statistics of their own."""

    quantity: str
    parameter: str
    observable: str
    values: Floats
    unit: str | None


def labelled_fields(answer: Answer) -> Iterator[LabelledField]:
    places = _places_by_columns(answer)
    for field in answer.fields:
        family = field.key.family
        if family.label is not None:
            yield LabelledField(field, family.label.replace("*", field.key.member), places[family.columns])


def param_error_series(answer: Answer) -> Iterator[TimeSeries]:
    """Yields each observable's standard deviation from the parameters, its noise, and each parameter's share."""
    for name, from_params in answer.from_params.items():
        unit = answer[Key(OBSERVED, member=name)].unit
        yield TimeSeries("from_params", "", name, from_params.standard_deviation, unit)
        yield TimeSeries("from_params_noise", "", name, from_params.noise, unit)
        for parameter, shares in from_params.shares.items():
            yield TimeSeries("from_params_share", parameter, name, shares, None)


def _places_by_columns(answer: Answer) -> dict[str, list[Place]]:
    """Returns the places of a field's entries, for each value of `Family.columns`."""
    sizes = answer.sizes.tolist()
    if answer.diameters is None:
        classes = [Place(size=size) for size in sizes]
    else:
        classes = [Place(size, diameter) for size, diameter in zip(sizes, answer.diameters.tolist(), strict=True)]

    if len(answer.edges):
        bands = [Place(diameter=diameter) for diameter in answer.band_places.tolist()]
    else:
        bands = [Place(size=size) for size in answer.band_places.tolist()]

    mapped = answer.model.observables.mixing.mapped
    fractions = [f" with {mapped} {low:g} to {high:g}" for low, high in itertools.pairwise(FRACTION_EDGES)]
    return {
        "": [Place()],
        "size": classes,
        "diameter": [Place(diameter=diameter) for diameter in answer.channel_diameters.tolist()],
        "band": bands,
        "band fraction": [band._replace(name_suffix=fraction) for band in bands for fraction in fractions],
    }
