"""What a function gives: observables, and the channels of the spectra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, unknown_name
from gpucoag.formula.entries import entry_names
from gpucoag.model.model import Model
from gpucoag.solving.weights import Objective

# The names of the spectra, which `Objective` and the layout of the observables have too.
_SPECTRA = ("number_spectrum", "volume_spectrum")


@dataclass(frozen=True)
class Outputs:
    """The outputs in the user's order.

    Attributes:
        requested: The names of observables and spectra.
        spectra: Those among them that are spectra. An observable of the same name hides one.
    """

    requested: tuple[str, ...]
    spectra: frozenset[str]
    channel_count: int

    @classmethod
    def of(cls, model: Model, names: Any) -> "Outputs":
        """Checks the user's names."""
        requested = checks.listed(names)
        if not requested:
            raise InputError("A function needs at least one output, such as moment0.")
        observables = model.observables
        spectra = set()
        for name in requested:
            if name in observables.names:
                continue
            if name not in _SPECTRA:
                known_spectra = _SPECTRA if model.space.is_physical else ()
                raise unknown_name("output", name, [*observables.names, *known_spectra])
            if not model.space.is_physical:
                raise InputError(f"Only a physical problem has a {name}. Give this one bins, and name those.")
            spectra.add(name)
        return cls(tuple(requested), frozenset(spectra), max(len(observables.channels) - 1, 0))

    @property
    def observables(self) -> list[str]:
        return [name for name in self.requested if name not in self.spectra]

    @property
    def names(self) -> tuple[str, ...]:
        """One for each number that a time has. A spectrum has one for each channel, such as number_spectrum[0]."""
        names = []
        for name in self.requested:
            names += entry_names(name, self.channel_count) if name in self.spectra else [name]
        return tuple(names)

    def gathered(self, observable: Callable[[str], Floats], spectrum: Callable[[str], Floats]) -> Floats:
        """Joins the observables and the spectra, which have the channels last, along a last axis of outputs."""
        parts = [spectrum(name) if name in self.spectra else observable(name)[..., None] for name in self.requested]
        return np.concatenate(parts, axis=-1)

    def objective(self, weights: Floats) -> Objective:
        """Takes weights by time and output."""
        widths: Sequence[int] = [self.channel_count if name in self.spectra else 1 for name in self.requested]
        parts = np.split(weights, np.cumsum(widths)[:-1], axis=1)
        observables: dict[str, Floats] = {}
        spectra: dict[str, Floats] = {}
        for name, part in zip(self.requested, parts, strict=True):
            if name in self.spectra:
                spectra[name] = spectra.get(name, 0) + part
            else:
                observables[name] = observables.get(name, 0) + part[:, 0]
        return Objective(observables, **spectra)
