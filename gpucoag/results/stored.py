"""The exact part of a result file: a record as JSON and arrays, and back. docs/files.md gives the format."""

import json
import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gpucoag.arrays import Objects
from gpucoag.errors import InputError
from gpucoag.fields.answer import Stored, Variable, Variables, stored_budget
from gpucoag.model.method import Method
from gpucoag.model.target import Target
from gpucoag.output import netcdf
from gpucoag.output.netcdf import FORMAT_VERSION
from gpucoag.planning.forecast import Forecast
from gpucoag.planning.job import Job, Setup
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.planner import Planner
from gpucoag.posing.description import rebuild_model
from gpucoag.results.exact_sums import SCALE_BITS
from gpucoag.results.record import Goal, Record
from gpucoag.results.spread import GROUPS, GroupSums
from gpucoag.results.tally import OUTPUT_BITS, Event, SizeSums, Tally

Arrays = dict[str, np.ndarray]


def _to_text(name: str, integers: list[Objects], scale_bits: int) -> Variables:
    """Hexadecimal mantissas and binary exponents, which hold any of the sums exactly, as bytes with spaces between."""

    def text(value: int) -> str:
        zeros = (value & -value).bit_length() - 1 if value else scale_bits
        return f"{value >> zeros:#x}p{zeros - scale_bits}"

    joined = " ".join(text(value) for part in integers for value in part.flat)
    return {name: Variable((f"{name}_byte",), np.frombuffer(joined.encode(), dtype=np.uint8))}


def _from_text(stored: np.ndarray, scale_bits: int, shape: tuple[int, ...]) -> Objects:
    texts = (
        stored.flat if stored.dtype == object else stored.tobytes().decode().split()
    )  # format 1 has an array of strings
    values = [
        int(mantissa, 16) << int(exponent) + scale_bits for mantissa, exponent in (text.split("p") for text in texts)
    ]
    return np.array(values, dtype=object).reshape(shape)


def store_record(record: Record) -> Stored:
    tallies, majorants, description = record.tallies, record.job.setup.majorants, record.job.describe()
    rows = [tally.by_size for tally in tallies]
    bases = max(majorant.tickets.shape[1] for majorant in majorants)
    tickets = [np.pad(each.tickets, ((0, 0), (0, bases - each.tickets.shape[1]))) for each in majorants]
    plain: dict[str, tuple[tuple[str, ...], Any]] = {
        "majorant_weights": (("majorant", "cell", "basis"), tickets),
        "majorant_scale": (("majorant",), [majorant.scale for majorant in majorants]),
        "row_tally": (("row",), np.repeat(np.arange(len(rows)), [len(part.keys) for part in rows])),
        "row_time": (("row",), np.concatenate([part.outputs for part in rows])),
        "row_size": (("row",), np.concatenate([part.size_keys for part in rows])),
        "row_sums": (("row", "column"), np.concatenate([part.sums for part in rows])),
        "events": (("tally", "time", "event_kind"), [tally.events for tally in tallies]),
        "value_nonzero": (("tally", "time", "value"), [tally.value_nonzero for tally in tallies]),
    }
    if rounded := record.model.start.rounded:
        del description["problem"]["initial"]
        plain |= {"start_size": (("start",), rounded.sizes), "start_count": (("start",), rounded.counts)}
    if record.keeps_replicas:
        plain["values"] = (("tally", "replica", "time", "quantity", "value"), [tally.kept for tally in tallies])
    variables = _to_text("value_sums", [tally.value_sums for tally in tallies], SCALE_BITS)
    variables |= _to_text("value_squares", [tally.value_squares for tally in tallies], 2 * SCALE_BITS)
    if groups := [tally.groups for tally in tallies if tally.groups]:
        plain["group_replicas"] = (("group",), groups[0].replicas)
        variables |= _to_text("group_sums", [each.sums for each in groups], SCALE_BITS)
        variables |= _to_text("group_squares", [each.squares for each in groups], 2 * SCALE_BITS)
    run = description | {
        "first_class": majorants[0].cells.first,
        "typed_units": dict(record.model.typed_units),
        "goal": asdict(record.goal),
        "replica_ranges": [[each.start, each.stop] for each in record.replica_ranges],
        "backend": record.backend,
        "batch": record.batch,
        "seconds": record.seconds,
        "ended_by": record.ended_by,
    }
    variables |= {name: Variable(axes, np.asarray(values)) for name, (axes, values) in plain.items()}
    return Stored(FORMAT_VERSION, "run", json.dumps(run), variables)


def read_record(path: str | os.PathLike[str]) -> Record:
    stored = netcdf.read(path)
    if stored.contents != "run":
        held = "a sweep" if stored.contents == "sweep" else "a solution of the mean field"
        raise InputError(f"{os.fspath(path)} holds {held}, and not a run.")
    return rebuild_record(stored)


def rebuild_record(stored: Stored) -> Record:
    """Takes every format. The first has no grid, no groups and fewer kinds of event."""
    run, arrays = json.loads(stored.description), {name: each.values for name, each in stored.variables.items()}
    if "start_size" in arrays:
        run["problem"]["initial"] = (arrays["start_size"], arrays["start_count"])
    model = replace(rebuild_model(run["problem"]), typed_units=run.get("typed_units", {}))
    cells = Planner.of(model.reach()).cells(run.get("first_class"), arrays["majorant_weights"].shape[1])
    majorants = tuple(
        Majorant(np.ascontiguousarray(tickets[:, tickets[0] > 0]), float(scale), cells)
        for tickets, scale in zip(arrays["majorant_weights"], arrays["majorant_scale"], strict=True)
    )
    ranges = tuple(range(*ends) for ends in run["replica_ranges"])
    target = run["goal"]["target"]
    goal = Goal(**run["goal"] | {"target": target and Target(**target)})
    job = Job(Setup(model, Method(**run["method"]), majorants, Forecast.rebuild(run)), run["seed"], model)
    tallies = _tallies(arrays, sum(map(len, ranges)))
    budget = stored_budget(run, arrays)
    history = run["backend"], run["seconds"], run["ended_by"]
    return Record(job, tallies, goal, ranges, *history, budget=budget, batch=run.get("batch"))


def _tallies(arrays: Arrays, replicas: int) -> tuple[Tally, ...]:
    count, times, _ = arrays["value_nonzero"].shape
    keys = arrays["row_size"] << OUTPUT_BITS | arrays["row_time"]

    def both(name: str, shape: tuple[int, ...]) -> list[tuple[Objects, Objects]]:
        sums, squares = (
            _from_text(arrays[f"{name}_{kind}"], power * SCALE_BITS, shape)
            for power, kind in ((1, "sums"), (2, "squares"))
        )
        return list(zip(sums, squares, strict=True))

    values = both("value", (count, times, 3, -1))
    grouped = both("group", (count, GROUPS, times, 2, -1)) if "group_replicas" in arrays else None
    return tuple(
        Tally(
            replicas,
            SizeSums(keys[arrays["row_tally"] == index], arrays["row_sums"][arrays["row_tally"] == index]),
            np.pad(events, ((0, 0), (0, len(Event) - events.shape[1]))),
            *values[index],
            arrays["value_nonzero"][index],
            GroupSums(arrays["group_replicas"], *grouped[index]) if grouped else None,
            arrays["values"][index] if "values" in arrays else None,
        )
        for index, events in enumerate(arrays["events"])
    )
