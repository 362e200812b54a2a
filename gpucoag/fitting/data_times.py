"""From the data's clock to the model's output times."""

from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError
from gpucoag.fitting.experiment import Experiment
from gpucoag.fitting.windows import within_windows
from gpucoag.model.model import Model
from gpucoag.posing.copies import changed_model
from gpucoag.units.quantity import TIME, read_quantity


def time_zero_of(experiment: Experiment) -> float:
    """Return the problem's time 0 on the data's clock, in s."""
    return read_quantity("Time zero", experiment.time_zero or 0, TIME).value


def problem_times(data_times: Floats, experiment: Experiment) -> tuple[Floats, Flags]:
    """Return the times in s since the problem's time 0, and which of them lie within the experiment's windows."""
    times = data_times - time_zero_of(experiment)
    return times, within_windows(times, experiment.keep_times, experiment.drop_times, TIME)


def require_times_from_zero(model: Model, times: Floats) -> None:
    if not len(times):
        raise InputError("No time of the data is left to fit. Check the windows of time.")
    if times.min() < 0:
        lead = model.time_unit.text(-times.min())
        raise InputError(f"The data begin {lead} before time 0. Give --keep-times 0,inf or another --time-zero.")


def model_with_times(model: Model, times: Floats, **changes: Any) -> tuple[Model, Ints]:
    """Return the model with these output times and other changes, and the place of each time among its sorted ones."""
    model = changed_model(model, times=times.tolist(), particles=model.particles, **changes)
    return model, np.searchsorted(model.times, times)
