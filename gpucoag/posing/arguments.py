"""A problem as users give it, before any check."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gpucoag.errors import InputError, shorten
from gpucoag.model.process_specs import ProcessSpec
from gpucoag.reading.options import READING_KEYS, Options


@dataclass(frozen=True)
class Arguments:
    """The arguments of `Problem`, which explains them. Its fields are the list of a problem's keys.

    A quantity is typed as `object`, since it may be a number, a text or from Pint.
    """

    kernel: object
    times: object
    particles: object = None
    params: Mapping[str, object] | None = None
    param_errors: Mapping[str, object] | None = None
    param_correlations: Mapping[str, object] | None = None
    wrt: str | Iterable[str] | None = None
    initial: object = None
    concentration: object = None
    observe: object = None
    bins: object = None
    grid: object = None
    shape: str | None = None
    define: Mapping[str, str | float] | None = None
    processes: Iterable[ProcessSpec | Mapping[str, object]] | None = None
    time_factor: str | None = None
    gas_density: str | None = None
    clock_at_start: object = None
    derive: Mapping[str, str] | Iterable[str] | None = None
    channels: object = None
    channel_kind: str | None = None
    weighting: object = None
    components: Mapping[str, object] | Iterable[str] | None = None
    fraction_map: str | None = None
    tables: Mapping[str, object] | None = None
    curves: Mapping[str, object] | None = None
    variables: Mapping[str, Mapping[str, object]] | None = None
    properties: Mapping[str, Mapping[str, object]] | None = None
    exact_sizes: object = None
    passes: object = None
    reading: Options = field(default_factory=Options)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Arguments":
        """Takes the keyword arguments of `Problem`, and gathers those that say how to read a file."""
        others = {key: value for key, value in keywords.items() if key not in READING_KEYS}
        return cls(**others, reading=Options.of(keywords))


EQUATION_KEYS = tuple(argument.name for argument in dataclasses.fields(Arguments) if argument.name != "reading")
KEYS = (*EQUATION_KEYS, *READING_KEYS)


def as_mapping(key: str, value: Any) -> dict[str, Any]:
    """Returns a copy of an argument that must be a mapping. None and an empty list stand for an empty one."""
    if isinstance(value, Mapping):
        return dict(value)
    if value is None or (isinstance(value, list | tuple) and not value):
        return {}
    raise InputError(f"{key} must map names to values, not {shorten(value)}.")
