"""The experiments of a fit, as the user gives them."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

from gpucoag.errors import InputError, unknown_name
from gpucoag.fitting.windows import Ranges
from gpucoag.model.model import Model
from gpucoag.posing.copies import changed_model
from gpucoag.reading.options import READING_KEYS
from gpucoag.reprs import call_repr


@dataclass(frozen=True)
class Experiment:
    """One set of measurements with its settings, for a fit of several. A setting that is None is taken from `fit`.

    Args:
        data: In any form that `fit` takes.
        name: By default the file's name, or the experiment's number.
        params: Its own values: fixed ones, or first guesses for the parameters that are fitted for each experiment.
        initial: Its own start. If neither it nor the problem has one, its first scan is the start.
        concentration: The number density of its start.
        uncertainty: As for `fit`, and so are `sampled_volume`, `time_zero` and the windows.
        reading: The options for its file, such as `{"size_unit": "nm"}`.
    """

    data: Any
    _: KW_ONLY
    name: str | None = None
    params: Mapping[str, Any] | None = None
    initial: Any = None
    concentration: Any = None
    uncertainty: Any = None
    sampled_volume: Any = None
    time_zero: Any = None
    keep_times: Ranges | None = None
    drop_times: Ranges | None = None
    keep_sizes: Ranges | None = None
    drop_sizes: Ranges | None = None
    reading: Mapping[str, Any] | None = None

    def __repr__(self) -> str:
        return call_repr(self)


_SETTINGS = tuple(field.name for field in dataclasses.fields(Experiment) if field.name != "reading")


def named_experiments(data: Any, model: Model, defaults: Experiment) -> dict[str, Experiment]:
    """Turn the `data` of `fit` into experiments under distinct names. `defaults` fills the settings that they lack."""
    if data is None:
        items = [_from_table(table) for table in model.fit_keys.get("experiments", ())]
    elif isinstance(data, list | tuple):
        items = list(data)
    else:
        items = [data]
    if not items:
        raise InputError("A fit needs data. Give --data FILE, or a list of [[experiments]] in the problem file.")
    experiments = [item if isinstance(item, Experiment) else Experiment(item) for item in items]
    preferred_names = [_preferred_name(experiment) for experiment in experiments]
    by_name = {}
    for number, (name, experiment) in enumerate(zip(preferred_names, experiments, strict=True), 1):
        if not name or preferred_names.count(name) > 1:
            name = f"{name}{number}"
            while name in preferred_names or name in by_name:  # as "a1" may be, beside two that are called "a"
                name += f"-{number}"
        by_name[name] = _with_defaults(experiment, defaults)
    return by_name


def _preferred_name(experiment: Experiment) -> str:
    if experiment.name:
        return str(experiment.name)
    if isinstance(experiment.data, str | os.PathLike):
        return Path(experiment.data).stem
    return ""


def input_files(experiments: Iterable[Experiment]) -> list[Path]:
    """Return the files that the experiments read, as absolute paths."""
    files = []
    for experiment in experiments:
        starts = experiment.initial if isinstance(experiment.initial, list) else [experiment.initial]
        settings = [experiment.data, experiment.uncertainty, *starts]
        files += [Path(value).absolute() for value in settings if is_file(value)]
    return files


def is_file(value: Any) -> bool:
    """Tell a file's name from any other setting. `Path.is_file` would raise for a long text."""
    return isinstance(value, str | os.PathLike) and os.path.isfile(value)  # noqa: PTH113


def _with_defaults(experiment: Experiment, defaults: Experiment) -> Experiment:
    missing = {key: getattr(defaults, key) for key in _SETTINGS if getattr(experiment, key) is None}
    reading = {**(defaults.reading or {}), **(experiment.reading or {})}
    return replace(experiment, **missing, reading=reading)


def _from_table(table: Mapping[str, Any]) -> Experiment:
    """Read one of a problem file's [[experiments]], where the options of reading stand among the other keys."""
    settings = {}
    reading = {}
    for key, value in table.items():
        if key in _SETTINGS:
            settings[key] = value
        elif key in READING_KEYS:
            reading[key] = value
        else:
            raise unknown_name("key of an experiment:", key, [*_SETTINGS, *READING_KEYS])
    return Experiment(**settings, reading=reading)


def as_table(experiment: Experiment) -> dict[str, Any]:
    """Return the settings that an experiment has, as one of a problem file's [[experiments]]."""
    table = {key: getattr(experiment, key) for key in _SETTINGS} | dict(experiment.reading or {})
    return {key: value for key, value in table.items() if value is not None}


def model_for(experiment: Experiment, model: Model) -> Model:
    """Return the model with the experiment's own parameters and start."""
    settings = {"params": experiment.params, "initial": experiment.initial, "concentration": experiment.concentration}
    changes = {key: value for key, value in settings.items() if value is not None}
    if not changes:
        return model
    return changed_model(model, particles=model.particles, **changes)
