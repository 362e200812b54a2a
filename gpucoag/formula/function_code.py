"""Calls a user's Python function of arrays, and checks what comes back."""

import importlib
import pickle
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, shorten
from gpucoag.formula.differences import RELATIVE_STEP, slopes_of

_PROBED_ENTRIES = 3
_SAME_VALUE = 1e-12  # relative; a copy on another machine may round differently
_PROBE_TOLERANCE = 1e-6  # relative; a function that iterates may stop sooner for one entry than for many


class _Probe(NamedTuple):
    """A few entries of one call."""

    sizes: Floats
    point: Floats
    values: Floats


class FunctionCode:
    """A function that is at hand, as against the `FunctionTable` that a file keeps of it.

    In its methods, `sizes` has a row for x and perhaps one for y, with a column for each entry. A `point` has the
    values of the parameters, with an array's entries one after another.

    Args:
        title: What messages call it, such as "The kernel".
        parameters: The names of its further arguments, each with its length if it is an array and otherwise None.
    """

    def __init__(self, function: Callable[..., Any], title: str, parameters: Mapping[str, int | None]) -> None:
        self.function = function
        self._title = title
        self._parameters = parameters
        self._probe: _Probe | None = None

    def __deepcopy__(self, _: object) -> "FunctionCode":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Worker processes need the function. Only cloudpickle can send a lambda, or one from a notebook."""
        try:
            cloudpickle = importlib.import_module("cloudpickle")
        except ImportError:
            pickled = pickle.dumps(self.function)
        else:
            pickled = cloudpickle.dumps(self.function)
        return vars(self) | {"function": pickled}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, function=pickle.loads(state["function"]))

    def values(self, sizes: Floats, point: Floats) -> Floats:
        values = self._called(sizes, point)
        if self._probe is None and len(values) > 1:
            self._probe = self._probed(sizes, point, values)
        return values

    def slopes(self, sizes: Floats, point: Floats, place: int, relative_step: float = RELATIVE_STEP) -> Floats:
        """Returns the derivative by the parameter at this place of the point."""
        ordered = larger_first(sizes)  # a difference would magnify a rounding that differs between x and y

        def entries(value: float, columns: Ints) -> Floats:
            if value == point[place]:
                return self.values(ordered[:, columns], point)
            return self.values_nearby(ordered[:, columns], point, place, value)

        with np.errstate(all="ignore"):
            return slopes_of(entries, sizes.shape[1], float(point[place]), relative_step)

    def values_nearby(self, sizes: Floats, point: Floats, place: int, value: float) -> Floats:
        """Returns the values with one parameter moved. They are NaN if the function refuses that value."""
        moved = point.copy()
        moved[place] = value
        try:
            return self._called(sizes, moved)
        except InputError:
            return np.full(sizes.shape[1], np.nan)

    @property
    def has_changed(self) -> bool:
        """Whether it no longer gives what it first gave, as when it reads a global variable that has been set anew."""
        if self._probe is None:
            return False
        try:
            values = self._called(self._probe.sizes, self._probe.point)
        except InputError:
            return True
        return not np.allclose(values, self._probe.values, rtol=_SAME_VALUE, atol=0, equal_nan=True)

    def _probed(self, sizes: Floats, point: Floats, values: Floats) -> _Probe:
        """Asks for a few entries again, and refuses a function whose value for one depends on the others."""
        columns = np.linspace(len(values) - 1, 0, _PROBED_ENTRIES).astype(np.intp)
        for chosen in (columns[:1], columns):
            again = self._called(sizes[:, chosen], point)
            if not np.allclose(again, values[chosen], rtol=_PROBE_TOLERANCE, atol=0, equal_nan=True):
                raise InputError(
                    f"{self._title} gives other values for the same sizes when it is asked for fewer of them. Its "
                    "function must work entry by entry, as np.maximum(x, y) does and x.max() does not, and must not "
                    "be random."
                )
        return _Probe(sizes[:, columns], point, again)

    def _called(self, sizes: Floats, point: Floats) -> Floats:
        keywords = self._keywords(point)
        try:
            with np.errstate(all="ignore"):
                returned = self.function(*sizes.copy(), **keywords)  # it may write into its arguments
        except MemoryError:
            raise
        except Exception as error:
            raise self._failure(error, sizes, keywords) from error
        return self._as_values(returned, count=sizes.shape[1])

    def _keywords(self, point: Floats) -> dict[str, Any]:
        keywords: dict[str, Any] = {}
        first = 0
        for name, length in self._parameters.items():
            keywords[name] = point[first] if length is None else point[first : first + length].copy()
            first += length or 1
        return keywords

    def _failure(self, error: Exception, sizes: Floats, keywords: Mapping[str, Any]) -> InputError:
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
        if self._takes_numbers(sizes, keywords):
            return InputError(
                f"{self._title} takes numbers but not arrays ({cause}). Write its function with NumPy, as in np.where "
                "for `if` and np.exp for math.exp, or wrap it in np.vectorize."
            )
        where = f"sizes from {sizes.min():.3g} to {sizes.max():.3g}"
        if keywords:
            where += " and " + ", ".join(f"{name} = {shorten(value.tolist())}" for name, value in keywords.items())
        return InputError(f"{self._title} failed for {where}. Its function raised {cause}.")

    def _takes_numbers(self, sizes: Floats, keywords: Mapping[str, Any]) -> bool:
        """Whether it works for the least and the greatest sizes as plain numbers, but not for two in an array."""

        def works(*arguments: Any) -> bool:
            try:
                with np.errstate(all="ignore"):
                    self.function(*arguments, **keywords)
            except Exception:
                return False
            return True

        least = sizes.min(axis=1)
        return works(*least.tolist()) and not works(*np.column_stack([least, least]))

    def _as_values(self, returned: Any, count: int) -> Floats:
        if hasattr(returned, "dimensionality"):
            raise InputError(f"{self._title} returns a quantity with a unit. Return plain numbers in SI units.")
        try:
            values = np.asarray(returned)
        except (TypeError, ValueError):
            values = np.asarray(None)
        if values.dtype.kind not in "biuf":
            kind = "complex ones" if values.dtype.kind == "c" else shorten(returned)
            raise InputError(f"{self._title} must return real numbers, not {kind}.")
        if values.shape not in ((), (count,)):
            raise InputError(
                f"{self._title} returns an array of shape {values.shape} for sizes of shape ({count},). Its function "
                "must give one number for each entry of its sizes, which are flat arrays of one length."
            )
        numbers = np.full(count, values, dtype=np.float64)
        if np.ma.is_masked(returned):
            numbers[np.ma.getmaskarray(returned)] = np.nan
        return numbers


def larger_first(sizes: Floats) -> Floats:
    """Returns pairs with the larger size in the first row. Single sizes stay as they are."""
    return np.stack([sizes.max(axis=0), sizes.min(axis=0)]) if len(sizes) > 1 else sizes
