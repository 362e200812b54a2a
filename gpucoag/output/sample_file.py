"""The CSV table of a run's kept replicas, with a row for each replica's value."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gpucoag.errors import InputError, SaveError
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, LABELS, OBSERVED, Key
from gpucoag.output import atomic
from gpucoag.output.csv_file import opening_cells
from gpucoag.output.rows import DENSITY_NAME, Place, labelled_fields

_HEADER = ("quantity", "parameter", "observable", "replica", "time", "size", "value")
_PHYSICAL_COLUMNS = ("diameter", "unit")


class SampleFile:
    """Constructing one checks the path, so that no work is done for a file that cannot be written."""

    def __init__(self, path: str | os.PathLike[str], overwrite: bool) -> None:
        self.path = Path(path)
        if self.path.suffix.lower() != ".csv":
            raise InputError(f"The table of samples {self.path} must end in .csv. A .nc file of --out has them too.")
        atomic.require_writable(self.path, overwrite)

    def save(self, answer: Answer, result: object = None) -> None:
        """Writes the file. If that fails, the `SaveError` hands `result` back to the user."""
        require_samples(answer)
        header = (*_HEADER, *_PHYSICAL_COLUMNS) if answer.model.space.is_physical else _HEADER
        try:
            with atomic.replacing(self.path) as staged, staged.open("w", newline="", encoding="utf-8") as file:
                file.write(",".join(header) + "\n")
                file.writelines(_field_lines(answer))
                file.writelines(_label_lines(answer))
        except OSError as error:
            raise SaveError(f"Could not write {self.path} ({error}); what it held is unchanged.", result) from None
        atomic.remove_leftovers(self.path)


def require_samples(answer: Answer) -> None:
    estimate = answer[Key(OBSERVED, member="moment0")].estimate
    if estimate is None or estimate.samples is None:
        raise InputError("This answer has no samples. They come from a run that keeps its replicas.")


def _field_lines(answer: Answer) -> Iterator[str]:
    for field, name, places in labelled_fields(answer):
        key = field.key
        if key.family.columns and not answer.keeps_densities:
            continue
        if key.family == DENSITY:
            name = DENSITY_NAME
        openings = [opening_cells(key.aspect.value, key.parameter, name + place.name_suffix) for place in places]
        for outputs in answer.store.time_chunks:
            estimate = field.at(outputs).estimate
            if estimate and estimate.samples is not None:
                yield from _lines(answer, estimate.samples, answer.model.times[outputs], openings, places, field.unit)


def _label_lines(answer: Answer) -> Iterator[str]:
    for parameter, by_label in answer.label_samples.items():
        for label, counts in by_label.items():
            opening = opening_cells(LABELS.name, parameter, label)
            yield from _lines(answer, counts, answer.model.times, [opening], [Place()], unit=None)


def _lines(
    answer: Answer,
    samples: np.ndarray,
    times: Sequence[float],
    openings: Sequence[str],
    places: Sequence[Place],
    unit: str | None,
) -> Iterator[str]:
    """Yields a replica's lines at a time. `samples` is by replica, time and place, and each place has an opening."""
    texts_around = []  # for each time and place: before the replica, between it and the value, and after that
    for time in times:
        for opening, place in zip(openings, places, strict=True):
            ending = f",{_cell(place.diameter)},{unit or ''}\n" if answer.model.space.is_physical else "\n"
            texts_around.append((opening, f",{time},{_cell(place.size)},", ending))
    for replica, values in zip(answer.replica_numbers.tolist(), samples, strict=True):
        cells = zip(texts_around, values.ravel().tolist(), strict=True)
        yield "".join(f"{opening}{replica}{middle}{value}{ending}" for (opening, middle, ending), value in cells)


def _cell(coordinate: float | None) -> float | str:
    return "" if coordinate is None else coordinate
