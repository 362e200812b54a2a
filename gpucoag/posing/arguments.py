"""A problem as users give it, before any check."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from gpucoag.model.process_specs import ProcessSpec
from gpucoag.model.spec import ProblemSpec
from gpucoag.reading.options import OPTION_NAMES

READING_KEYS = ("scan", *OPTION_NAMES)


@dataclass(frozen=True)
class Arguments:
    """`Problem` explains each. A quantity is typed as `object`, since it may be a number, a text or from Pint."""

    kernel: str | float
    times: object
    particles: object = None
    params: Mapping[str, object] | None = None
    wrt: str | Iterable[str] | None = None
    initial: object = None
    concentration: object = None
    observe: str | Iterable[str] | None = None
    bins: object = None
    grid: object = None
    shape: str | None = None
    define: Mapping[str, str | float] | None = None
    processes: Iterable[ProcessSpec | Mapping[str, object]] | None = None
    time_factor: str | None = None
    clock_at_start: object = None
    derive: Mapping[str, str] | Iterable[str] | None = None
    channels: object = None
    channel_kind: str | None = None
    weighting: object = None
    components: Mapping[str, object] | Iterable[str] | None = None
    fraction_map: str | None = None
    tables: Mapping[str, object] | None = None
    variables: Mapping[str, Mapping[str, object]] | None = None
    scan: object = None
    columns: str | Sequence[str | int] | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    size_unit: str | None = None
    diameter_kind: str | None = None
    amounts: str | None = None
    amount_unit: str | None = None
    edges: object = None
    time_unit: str | None = None
    header_row: object = None
    first_column: object = None

    @classmethod
    def of(cls, spec: ProblemSpec) -> "Arguments":
        return cls(**vars(spec))

    @property
    def reading(self) -> dict[str, object]:
        """Those that say how to read a file, as far as they are given."""
        return {key: getattr(self, key) for key in READING_KEYS if getattr(self, key) is not None}


ARGUMENT_NAMES = tuple(each.name for each in dataclasses.fields(Arguments))
