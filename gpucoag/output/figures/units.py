"""What a figure's axes show, in the units that the summary has."""

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, OBSERVED, VOLUME_SPECTRUM, Aspect, Key
from gpucoag.model.typed_units import TypedUnits
from gpucoag.output.display import OF_PRIMARIES, SPECTRA
from gpucoag.units.display import Shown
from gpucoag.units.typed_unit import NO_UNIT, TypedUnit

_PER_CM3 = 1e6  # in m⁻³, as `SPECTRA` has them
_TIME_UNITS = (TypedUnit("d", 86400), TypedUnit("h", 3600), TypedUnit("min", 60))
_LEAST_TIME_SPAN = 3  # of a unit, for an axis to be in that unit


def unit_for_times(longest: float) -> TypedUnit:
    """Returns the unit for an axis of times up to this many seconds, of which the user typed none."""
    return next((unit for unit in _TIME_UNITS if longest >= _LEAST_TIME_SPAN * unit.size), TypedUnit("s"))


class FigureUnits(TypedUnits):
    """Each `Shown` has a symbol, a unit, and the factor that takes a value there from SI units."""

    @classmethod
    def of(cls, answer: Answer) -> "FigureUnits":
        return cls(answer.model, answer.channel_diameters)

    @property
    def size(self) -> TypedUnit:
        """The unit of an axis of diameters. Sizes in monomers have none."""
        return self.length if self.model.space.is_physical else NO_UNIT

    @property
    def time_axis(self) -> Shown:
        unit = self.time
        if not unit.symbol:
            return Shown("time t", "", 1.0)
        if not self._has_typed_time:
            unit = self._untyped_time
        return Shown("time", unit.symbol, 1 / unit.size)

    def when(self, time: float) -> str:
        """Writes a time in the unit of the time axis, so that a legend has only one."""
        if self.time.symbol and not self._has_typed_time:
            return f"t = {self._untyped_time.text(time, digits=4)}"
        return f"t = {self.time.text(time)}"

    @property
    def _untyped_time(self) -> TypedUnit:
        return unit_for_times(float(np.max(self.model.times)))

    @property
    def _has_typed_time(self) -> bool:
        return "[s]" in self.model.typed_units

    def shown(self, key: Key) -> Shown:
        """Returns how to show a distribution or an observable, or its response to a parameter."""
        return self.response(self._value(key), key.aspect, key.parameter)

    def response(self, value: Shown, aspect: Aspect, parameter: str) -> Shown:
        """Returns how to show one aspect of something whose value is shown so."""
        if not parameter:
            return value
        if aspect == Aspect.RELATIVE:
            return Shown(f"∂ln({value.symbol})/∂ln({parameter})", "", 1.0)
        operator = "Δ" if aspect == Aspect.DIFFERENCE else "∂"
        operand = value.symbol if value.symbol == "μ" else f"({value.symbol})"
        symbol = f"{operator}{operand}/{operator}{parameter}"
        per = self.parameter(parameter)
        has_units = self.model.space.is_physical or parameter in self.model.typed_units
        if not per.symbol or not has_units:
            return value._replace(symbol=symbol)
        denominator = f"1{per.symbol}" if per.symbol.startswith("/") else per.symbol
        return Shown(symbol, f"{value.unit or 1} per {denominator}", value.scale * per.size)

    def _value(self, key: Key) -> Shown:
        if key.family == DENSITY:
            return Shown("μ", "", 1.0)
        if key.family == OBSERVED:
            unit = self.observable(key.member)
            return Shown(key.member, unit.symbol, 1 / unit.size)
        if key.family not in (NUMBER_SPECTRUM, VOLUME_SPECTRUM):
            return OF_PRIMARIES[key.family]
        spectrum = SPECTRA[key.family]
        per_volume = self.concentration
        if np.isclose(per_volume.size, _PER_CM3):
            return spectrum
        unit_text = spectrum.unit.replace("cm⁻³", per_volume.symbol).replace(" /", "/")
        return Shown(spectrum.symbol, unit_text, spectrum.scale * _PER_CM3 / per_volume.size)
