"""The coefficients in time of all the rates that are sums of terms, on knots that they share."""

import itertools
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.planning.clock import Clock
from gpucoag.planning.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Coefficients:
    """They are straight between the knots.

    Attributes:
        values: By knot, form and column. A law's columns begin at its entry of `firsts`, and zeros pad them.
        segment_knots: By segment: the first of the knots that span it, and their count.
    """

    knots: Floats
    values: Floats
    firsts: list[int]
    segment_knots: Ints

    @classmethod
    def of(cls, scheme: Scheme, clock: Clock, jump_width: int) -> "Coefficients":
        terms = [scheme.terms(law) for law in range(len(scheme.model.laws))]
        widths = [(jump_width if law else scheme.kernel_width) * bool(own) for law, own in enumerate(terms)]
        *firsts, columns = itertools.accumulate(widths, initial=0)
        knots = np.unique(np.concatenate([[0.0], *(each.knots for own in terms for each in own)]))
        values = np.zeros((len(knots), len(scheme.forms), columns))
        for first, own in zip(firsts, terms, strict=True):
            for form, each in enumerate(own):
                values[:, form, first : first + len(each.moments)] = each.at(knots)
        low = np.minimum(np.searchsorted(knots, np.append(0, clock.ends[:-1]), "right") - 1, len(knots) - 2)
        high = np.clip(np.searchsorted(knots, clock.ends), low + 1, len(knots) - 1)
        return cls(knots, values, firsts, np.stack([low, high - low + 1], axis=1))
