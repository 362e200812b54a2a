"""The exact part of a result file: a record as JSON and arrays, and back. docs/files.md gives the format."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gpucoag.arrays import Objects
from gpucoag.errors import InputError
from gpucoag.fields.answer import Stored, Variable, Variables, stored_budget
from gpucoag.fields.function_tables import store_tables, stored_tables
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.model.target import Target
from gpucoag.output import netcdf
from gpucoag.output.netcdf import FORMAT_VERSION
from gpucoag.planning.forecast import Forecast
from gpucoag.planning.job import Job, Setup, with_described_cells
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.planner import Planner
from gpucoag.planning.scheme import Part
from gpucoag.posing.description import rebuild_model
from gpucoag.results.dyadic_array import DyadicArray
from gpucoag.results.exact_products import POWERS
from gpucoag.results.exact_sums import SCALE_BITS
from gpucoag.results.integer_array import IntegerArray, time_blocks
from gpucoag.results.joint_sums import JointSums
from gpucoag.results.kept_counts import ROW_WIDTH, KeptCounts
from gpucoag.results.powers import PowerSums
from gpucoag.results.record import Goal, Record
from gpucoag.results.spread import GROUPS, GroupSums
from gpucoag.results.tally import OUTPUT_BITS, Event, SizeSums, Tally

Arrays = Mapping[str, np.ndarray]

_SQUARE_SCALE_BITS = 2 * SCALE_BITS
_SIDES = 2  # upper and lower
_ZERO = "0x0p0"
_BYTES_AT_ONCE = 2**18  # of a text that is split into words


def store_record(record: Record) -> Stored:
    """Return all that is needed to rebuild a record bit for bit, but for its measured errors."""
    majorants = record.job.setup.majorants
    tallies = record.tallies
    description: dict[str, Any] = record.job.describe()
    description |= {
        "first_class": majorants[0].cells.first,
        "typed_units": dict(record.model.typed_units),
        "goal": asdict(record.goal),
        "replica_ranges": [[numbers.start, numbers.stop] for numbers in record.replica_ranges],
        "backend": record.backend,
        "batch": record.batch,
        "seconds": record.seconds,
        "ended_by": record.ended_by,
    }
    variables = _store_exact_sums(tallies) | _store_majorants(majorants) | _store_counts(tallies)
    variables |= store_tables(record.job.setup.function_tables)
    if record.joint_sums:
        variables |= _dyadic_to_text("joint_sums", [record.joint_sums.sums.total()])
    start = record.model.start.rounded
    if start:
        # Whole counts may be many, so they are arrays and not JSON.
        del description["problem"]["initial"]
        variables["start_size"] = Variable(("start",), np.asarray(start.sizes))
        variables["start_count"] = Variable(("start",), np.asarray(start.counts))
    if record.keep:
        kept = np.asarray([tally.kept for tally in tallies])
        variables["values"] = Variable(("tally", "replica", "time", "quantity", "value"), kept)
        variables |= _store_kept_counts([tally.kept_counts for tally in tallies if tally.kept_counts])
    if tallies[0].groups:
        variables["group_replicas"] = Variable(("group",), tallies[0].groups.replicas)
    return Stored(FORMAT_VERSION, contents="run", description=json.dumps(description), variables=variables)


def _store_exact_sums(tallies: Sequence[Tally]) -> Variables:
    sums = (block for tally in tallies for block in tally.value_sums.blocks())
    squares = (block for tally in tallies for block in tally.value_squares.blocks())
    variables = _to_text("value_sums", sums, SCALE_BITS)
    variables |= _to_text("value_squares", squares, _SQUARE_SCALE_BITS)
    groups = [tally.groups for tally in tallies if tally.groups]
    if groups:
        variables |= _to_text("group_sums", [group.sums for group in groups], SCALE_BITS)
        variables |= _to_text("group_squares", [group.squares for group in groups], _SQUARE_SCALE_BITS)
    powers = [tally.powers.sums for tally in tallies if tally.powers]
    if powers:
        variables |= _dyadic_to_text("power_sums", (sums.total() for sums in powers))
    return variables


def _store_majorants(majorants: Sequence[Majorant]) -> Variables:
    """Stack the majorants. One with fewer bases than the others is padded with bases that have no tickets."""
    most_bases = max(majorant.tickets.shape[1] for majorant in majorants)
    tickets = []
    for majorant in majorants:
        missing_bases = most_bases - majorant.tickets.shape[1]
        tickets.append(np.pad(majorant.tickets, ((0, 0), (0, missing_bases))))
    return {
        "majorant_weights": Variable(("majorant", "cell", "basis"), np.array(tickets)),
        "majorant_scale": Variable(("majorant",), np.array([majorant.scale for majorant in majorants])),
    }


def _store_counts(tallies: Sequence[Tally]) -> Variables:
    """Stack the tallies' machine integers. Their rows by size follow one another, each with the index of its tally."""
    by_size = [tally.by_size for tally in tallies]
    row_counts = [len(rows.keys) for rows in by_size]
    return {
        "row_tally": Variable(("row",), np.repeat(np.arange(len(tallies)), row_counts)),
        "row_time": Variable(("row",), np.concatenate([rows.outputs for rows in by_size])),
        "row_size": Variable(("row",), np.concatenate([rows.size_keys for rows in by_size])),
        "row_sums": Variable(("row", "column"), np.concatenate([rows.sums for rows in by_size])),
        "events": Variable(("tally", "time", "event_kind"), np.array([tally.events for tally in tallies])),
        "value_nonzero": Variable(("tally", "time", "value"), np.array([tally.value_nonzero for tally in tallies])),
    }


def _store_kept_counts(by_tally: Sequence[KeptCounts]) -> Variables:
    """Stack the replicas' counts of the labels. Their rows by size follow one another, tally after tally."""
    if not by_tally:
        return {}
    labels = np.array([counts.labels for counts in by_tally])
    variables = {"kept_labels": Variable(("tally", "replica", "time", "kept_label"), labels)}
    rows = [counts.rows for counts in by_tally if counts.rows is not None]
    if rows:
        variables["kept_row_count"] = Variable(("tally",), np.array([len(of_tally) for of_tally in rows]))
        variables["kept_rows"] = Variable(("kept_row", "kept_column"), np.concatenate(rows))
    return variables


def _rebuild_kept_counts(arrays: Arrays, index: int) -> KeptCounts | None:
    """Return those of the tally with this index. Formats before 4 have none."""
    if "kept_labels" not in arrays:
        return None
    rows = None
    if "kept_rows" in arrays:
        row_counts = arrays["kept_row_count"]
        first = row_counts[:index].sum()
        rows = arrays["kept_rows"][first : first + row_counts[index]].reshape(-1, ROW_WIDTH)
    return KeptCounts(arrays["kept_labels"][index], rows)


def _to_text(name: str, integers: Iterable[Objects], scale_bits: int) -> Variables:
    """Write exact sums, in units of 2**-scale_bits, as the bytes of a text with spaces between them."""
    text = bytearray()
    for array in integers:
        if text:
            text += b" "
        words = [_ZERO] * array.size
        places = np.flatnonzero(array)
        for place, value in zip(places.tolist(), array.take(places), strict=True):
            words[place] = _hexadecimal(value, scale_bits)
        text += " ".join(words).encode()
    return {name: Variable((f"{name}_byte",), np.frombuffer(text, dtype=np.uint8))}


def _dyadic_to_text(name: str, arrays: Iterable[DyadicArray]) -> Variables:
    """Write exact sums that each have their own exponent, in the form of `_to_text`."""
    words = []
    for array in arrays:
        for mantissa, exponent in zip(array.mantissas.flat, array.exponents.ravel().tolist(), strict=True):
            words.append(_hexadecimal(mantissa, -exponent) if mantissa else _ZERO)
    return {name: Variable((f"{name}_byte",), np.frombuffer(" ".join(words).encode(), dtype=np.uint8))}


def _dyadic_from_text(text: np.ndarray) -> DyadicArray:
    """Read what `_dyadic_to_text` wrote, as a flat array."""
    mantissas = []
    exponents = []
    for word in _words(text):
        mantissa, exponent = word.split("p")
        mantissas.append(int(mantissa, 16))
        exponents.append(int(exponent))
    return DyadicArray(np.array(mantissas, dtype=object), np.array(exponents, dtype=np.int64))


def _hexadecimal(value: int, scale_bits: int) -> str:
    """Write value × 2**-scale_bits exactly, as an odd hexadecimal mantissa and a binary exponent: 0x3p-1 is 1.5."""
    trailing_zeros = (value & -value).bit_length() - 1
    return f"{value >> trailing_zeros:#x}p{trailing_zeros - scale_bits}"


def _from_text(stored: np.ndarray, scale_bits: int) -> Iterator[int]:
    """Read what `_to_text` wrote. Format 1 has an array of strings in place of the bytes."""
    for word in stored.flat if stored.dtype == object else _words(stored):
        if word == _ZERO:
            yield 0
        else:
            mantissa, exponent = word.split("p")
            yield int(mantissa, 16) << (int(exponent) + scale_bits)


def _words(text: np.ndarray) -> Iterator[str]:
    """Split the bytes of a text at its spaces, a piece at a time."""
    unfinished = ""
    for first in range(0, len(text), _BYTES_AT_ONCE):
        piece = unfinished + text[first : first + _BYTES_AT_ONCE].tobytes().decode()
        *words, unfinished = piece.split(" ")
        yield from words
    yield unfinished


def _next_array(integers: Iterator[int], shape: tuple[int, ...]) -> IntegerArray:
    """Take as many of the integers as fill an array of this shape."""
    array = IntegerArray(shape)
    for times in time_blocks(shape):
        block_shape = (times.stop - times.start, *shape[1:])
        array.append(np.fromiter(integers, object, count=math.prod(block_shape)).reshape(block_shape))
    return array


def read_record(path: str | os.PathLike[str]) -> Record:
    """Read a saved run. Any other kind of answer is refused."""
    stored = netcdf.read(path)
    if stored.contents != "run":
        held = "a sweep" if stored.contents == "sweep" else "a solution of the mean field"
        raise InputError(f"{os.fspath(path)} holds {held}, and not a run.")
    return rebuild_record(stored)


def rebuild_record(stored: Stored) -> Record:
    """Rebuild a record from any version of the format. The first has no grid, no groups and fewer kinds of event."""
    description = json.loads(stored.description)
    arrays = stored.arrays
    replica_ranges = tuple(range(start, stop) for start, stop in description["replica_ranges"])
    replicas = sum(len(numbers) for numbers in replica_ranges)
    job = _rebuild_job(description, arrays)
    return Record(
        job=job,
        tallies=_rebuild_tallies(arrays, replicas, observables=len(job.model.observables.named)),
        goal=_rebuild_goal(description["goal"]),
        replica_ranges=replica_ranges,
        backend=description["backend"],
        seconds=description["seconds"],
        ended_by=description["ended_by"],
        budget=stored_budget(description, arrays),
        batch=description.get("batch"),
        joint_sums=_rebuild_joint_sums(arrays, replicas, times=len(job.model.times)),
    )


def _rebuild_job(description: dict[str, Any], arrays: Arrays) -> Job:
    problem = dict(description["problem"])
    if "start_size" in arrays:
        problem["initial"] = (arrays["start_size"], arrays["start_count"])
    model = replace(rebuild_model(problem, stored_tables(arrays)), typed_units=description.get("typed_units", {}))
    model = with_described_cells(model, description)
    setup = Setup(
        model=model,
        method=Method(**description["method"]),
        majorants=_rebuild_majorants(model, description.get("first_class"), arrays),
        forecast=Forecast.rebuild(description),
    )
    return Job(setup=setup, seed=description["seed"], model=model)


def _rebuild_majorants(model: Model, first_class: int | None, arrays: Arrays) -> tuple[Majorant, ...]:
    cell_count = arrays["majorant_weights"].shape[1]
    cells = Planner.of(model.reach()).cells(first_class, cell_count)
    majorants = []
    for tickets, scale in zip(arrays["majorant_weights"], arrays["majorant_scale"], strict=True):
        is_real_basis = tickets[0] > 0  # and not padding
        majorants.append(Majorant(np.ascontiguousarray(tickets[:, is_real_basis]), float(scale), cells))
    return tuple(majorants)


def _rebuild_goal(described: dict[str, Any]) -> Goal:
    target = Target(**described["target"]) if described["target"] else None
    return replace(Goal(**described), target=target)


def _rebuild_tallies(arrays: Arrays, replicas: int, observables: int) -> tuple[Tally, ...]:
    count, times, columns = arrays["value_nonzero"].shape
    row_keys = (arrays["row_size"] << OUTPUT_BITS) | arrays["row_time"]
    shape = (times, len(Part), columns)
    value_sums = _from_text(arrays["value_sums"], SCALE_BITS)
    value_squares = _from_text(arrays["value_squares"], _SQUARE_SCALE_BITS)
    groups = _rebuild_groups(arrays, count, times)
    powers = _rebuild_powers(arrays, replicas, count, times, observables)
    missing_events = len(Event) - arrays["events"].shape[-1]

    tallies = []
    for index in range(count):
        is_its_row = arrays["row_tally"] == index
        tally = Tally(
            replicas=replicas,
            by_size=SizeSums(keys=row_keys[is_its_row], sums=arrays["row_sums"][is_its_row]),
            events=np.pad(arrays["events"][index], ((0, 0), (0, missing_events))),
            value_sums=_next_array(value_sums, shape),
            value_squares=_next_array(value_squares, shape),
            value_nonzero=arrays["value_nonzero"][index],
            groups=groups[index],
            powers=powers[index],
            kept=arrays["values"][index] if "values" in arrays else None,
            kept_counts=_rebuild_kept_counts(arrays, index),
        )
        tallies.append(tally)
    return tuple(tallies)


def _rebuild_joint_sums(arrays: Arrays, replicas: int, times: int) -> JointSums | None:
    if "joint_sums" not in arrays:
        return None
    return JointSums.loaded(replicas=replicas, sums=_dyadic_from_text(arrays["joint_sums"]).reshape(times, -1))


def _rebuild_powers(
    arrays: Arrays, replicas: int, count: int, times: int, observables: int
) -> Sequence[PowerSums | None]:
    """Return the sums of powers for each of `count` tallies."""
    if "power_sums" not in arrays:
        return [None] * count
    sums = _dyadic_from_text(arrays["power_sums"]).reshape(count, times, observables, -1, POWERS)
    return [PowerSums.loaded(replicas=replicas, sums=sums[index]) for index in range(count)]


def _rebuild_groups(arrays: Arrays, count: int, times: int) -> Sequence[GroupSums | None]:
    """Return the sums by group for each of `count` tallies."""
    if "group_replicas" not in arrays:
        return [None] * count
    shape = (count, GROUPS, times, _SIDES, -1)
    sums = np.fromiter(_from_text(arrays["group_sums"], SCALE_BITS), object).reshape(shape)
    squares = np.fromiter(_from_text(arrays["group_squares"], _SQUARE_SCALE_BITS), object).reshape(shape)
    replicas = arrays["group_replicas"]
    return [GroupSums(replicas=replicas, sums=sums[index], squares=squares[index]) for index in range(count)]
