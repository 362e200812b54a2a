"""The rates of events on the pilot's particles, checked as they are evaluated."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import prepared
from gpucoag.formula.node import ONE
from gpucoag.model.kernel import SYMMETRY_TOLERANCE
from gpucoag.model.timing import TimeFactor, segment_edges
from gpucoag.planning.exact.dynamics import Dynamics, RecordFields
from gpucoag.planning.exact.records import RecordFormulas, sizes_of, without_deficits
from gpucoag.planning.pilot.particles import Particles
from gpucoag.planning.scheme import KERNEL

_CANCELLATION = 1e-12  # the error of a rate that nearly cancels, as a share of the particle's greatest rate


class Moment(NamedTuple):
    """A time, with the values that the variables and the sums have then."""

    time: float
    feedback: Mapping[str, float]


class Rates:
    """The laws of `Dynamics.jump_laws` at the problem's own parameters. A process is named by its place."""

    def __init__(self, dynamics: Dynamics) -> None:
        model = dynamics.model
        self._laws = [jump_law.law for jump_law in dynamics.jump_laws]
        self._dynamics = dynamics
        self._fields = dynamics.fields
        self._time_unit = model.time_unit
        self._formulas = [RecordFormulas(dynamics, [law.formula], model.params) for law in self._laws]
        self._held = prepared([jump_law.held or ONE for jump_law in dynamics.jump_laws], model.params)
        self._integrals = []  # of each time factor, as times and values
        for law in self._laws:
            title = f"The time factor of {law.owner}"
            factor = TimeFactor(law.factor or ONE, model.params, title, time_unit=self._time_unit)
            edges = segment_edges([factor], model.times[-1])
            areas = factor((edges[1:] + edges[:-1]) / 2) * np.diff(edges)
            self._integrals.append((edges, np.append(0, np.cumsum(areas))))

    def factor_integrals(self, begin: float, end: float) -> Floats:
        """Returns by law the integral of its time factor."""
        return np.array([np.ptp(np.interp([begin, end], *integral)) for integral in self._integrals])

    def held(self, moment: Moment) -> Floats:
        """Returns by law its factor in the feedback."""
        feedback = without_deficits(self._dynamics, moment.feedback)
        with np.errstate(all="ignore"):
            factors = np.array(self._held({**feedback, "t": moment.time}), dtype=np.float64)
        for law, factor in enumerate(factors):
            if not 0 <= factor < np.inf:
                raise self._unusable(f"A factor in the rate of {self._laws[law].owner}", factor, "", moment)
        return factors

    def of_source(self, place: int, moment: Moment) -> float:
        rate = float(self._formulas[1 + place](np.zeros(self._fields.count), *moment)[0])
        if not 0 <= rate < np.inf:
            raise self._unusable(f"The rate of {self._laws[1 + place].owner}", rate, "", moment)
        return rate

    def of_mover(self, place: int, particles: Particles, moment: Moment) -> Floats:
        (rates,) = self._formulas[1 + place](particles.records, *moment)
        is_usable = (rates >= 0) & (rates < np.inf)
        if not is_usable.all():
            row = is_usable.argmin()
            where = f" for a particle of {particle_text(self._fields, particles.records[row])}"
            raise self._unusable(f"The rate of {self._laws[1 + place].owner}", rates[row], where, moment)
        return np.asarray(rates)

    def of_pairs(self, records: Floats, partners: Floats, moment: Moment) -> Floats:
        """Returns the kernel's formula by record and partner."""
        (rates,) = self._formulas[KERNEL](records[:, None], *moment, partners=partners)
        if rates.size and not (rates.min() >= 0 and rates.max() < np.inf):
            row, column = np.argwhere(~(rates >= 0) | np.isinf(rates))[0]
            raise self._unusable(
                "The kernel", rates[row, column], self._pair_text(records[row], partners[column]), moment
            )
        return np.asarray(rates)

    def of_meetings(self, particles: Particles, moment: Moment) -> Floats:
        """Returns the kernel's formula by the smaller particle and the larger. Each pair counts once."""
        records = particles.records
        rates = self.of_pairs(records, records, moment)
        if not np.array_equal(rates, rates.T):
            self._require_symmetric(rates, records)
        return rates * particles.pair_shares

    def _require_symmetric(self, rates: Floats, records: Floats) -> None:
        is_asymmetric = np.abs(rates - rates.T) > SYMMETRY_TOLERANCE * rates + _CANCELLATION * rates.max(axis=0)
        if is_asymmetric.any():
            row, column = np.argwhere(is_asymmetric)[0]
            raise InputError(
                f"The kernel is not symmetric: it is {rates[row, column]:.10g}"
                f"{self._pair_text(records[row], records[column])}, but {rates[column, row]:.10g} if they are swapped."
            )

    def _unusable(self, title: str, value: float, where: str, moment: Moment) -> InputError:
        rule = "Rates must be finite."
        if -np.inf < value < 0:
            rule = "Rates must not be negative; max(0, ...) cuts one off."
        return InputError(f"{title} is {value:.6g}{where} near t = {self._time_unit.text(moment.time, 4)}. {rule}")

    def _pair_text(self, first: Floats, second: Floats) -> str:
        return f" for particles of {particle_text(self._fields, first)} and of {particle_text(self._fields, second)}"


def particle_text(fields: RecordFields, record: Floats) -> str:
    """Returns a phrase such as "size 2e-24 (75% soot, 25% oc, charge = -1)"."""
    size = float(sizes_of(fields, record))
    details = []
    for place, field in enumerate(fields.names):
        name = field.removesuffix("@x")
        if place >= fields.amounts:
            details.append(f"{name} = {record[place]:.4g}")
        elif field != "x" and record[place] > 0:
            details.append(f"{record[place] / size:.0%} {name}")
    if not details:
        return f"size {size:.4g}"
    return f"size {size:.4g} ({', '.join(details)})"
