"""The summary's account of how uncertain the parameters make the observables."""

import math
from collections.abc import Iterator

from gpucoag.fields.field import OBSERVED
from gpucoag.fields.from_params import NO_DERIVATIVES, is_noisy, leading_names
from gpucoag.output.blocks import Block, PrintedTable
from gpucoag.output.rounding import short
from gpucoag.output.summary.view import View

HEADING = "from params"
_DIGITS = 2  # of a standard deviation that is right to first order
_PLAIN_DIGITS = 5  # so many stand before the point without an exponent, as in the values
_MOST_ROWS = 10
_MOST_OBSERVABLES = 4
_LEAST_SHOWN = 1e-6  # as a share of the value, of which the summary has no more digits
_NOISE_MARK = "~"


def deviation_text(view: View, name: str, output: int) -> str:
    """Returns an observable's standard deviation at one time, in the user's unit."""
    if not view.answer.from_params:  # at other values of a sweep, a fitted parameter has its error
        return "0"
    from_params = view.answer.from_params[name]
    deviation = from_params.standard_deviation[output]
    if math.isnan(deviation):
        return "± ?"
    if _is_negligible(view, name, output):
        return "0"
    mark = _NOISE_MARK if is_noisy(from_params)[output] else ""
    return f"± {mark}{_rounded(deviation / view.units.observable(name).size)}"


def share_blocks(view: View) -> Iterator[Block]:
    """Yields the ranking of the parameters at the last time, if there are several."""
    from_params = view.answer.from_params
    names = [name for name in view.answer.model.leading_observables if _has_shares(view, name)][:_MOST_OBSERVABLES]
    if not names or len(from_params[names[0]].shares) == 1:
        return
    shown, others = leading_names(from_params[names[0]], _MOST_ROWS)

    decimals = 0 if view.answer.replicas else 1  # a run's derivatives are seldom good to a thousandth

    def share_cells(parameters: list[str]) -> list[str]:
        shares = [sum(from_params[name].shares[parameter][-1] for parameter in parameters) for name in names]
        return [f"{round(100 * share, decimals) + 0.0:.{decimals}f}%" for share in shares]

    rows = [[parameter, _error_text(view, parameter), *share_cells([parameter])] for parameter in shown]
    if others:
        rows.append([f"{len(others):,} others", "", *share_cells(others)])
    title = f"Shares of the variance from the parameters, at t = {view.time_text(-1)}"
    yield PrintedTable(title, ["parameter", "its error", *names], rows, left=1)
    if any(cell.startswith("-") for row in rows for cell in row[2:]):
        yield "A negative share belongs to an error that cancels those with which it is correlated."


def footnotes_on_params(view: View) -> list[str]:
    answer = view.answer
    if not answer.model.param_covariance.names:
        return []
    if not answer.from_params:
        return [f"The uncertainty from the parameters is left out, since {NO_DERIVATIVES}."]
    lines = [f'"{HEADING}" is one standard deviation from the errors of the parameters, apart from the total error.']
    for name in answer.model.leading_observables:
        noisy_outputs = is_noisy(answer.from_params[name]).nonzero()[0].tolist()
        if any(not _is_negligible(view, name, output) for output in noisy_outputs):
            lines.append(f"{_NOISE_MARK} is rough, for the noise of the derivatives. More replicas make it sure.")
            break
    return lines


def _rounded(deviation: float) -> str:
    return short(float(f"{deviation:.{_DIGITS}g}"), _PLAIN_DIGITS)


def _is_negligible(view: View, name: str, output: int) -> bool:
    from_params = view.answer.from_params[name]
    largest = from_params.standard_deviation[output] + from_params.noise[output]
    return bool(largest <= _LEAST_SHOWN * abs(view.answer.central(OBSERVED, name)[output]))


def _has_shares(view: View, name: str) -> bool:
    from_params = view.answer.from_params.get(name)
    return from_params is not None and from_params.standard_deviation[-1] > 0 and not _is_negligible(view, name, -1)


def _error_text(view: View, parameter: str) -> str:
    covariance = view.answer.model.param_covariance
    rows = covariance.groups[parameter]
    if covariance.names[rows[0]] != parameter:
        return "of 1 value" if len(rows) == 1 else f"of {len(rows):,} values"
    unit = view.units.parameter(parameter)
    return f"{_rounded(covariance.deviations[rows[0]] / unit.size)} {unit.symbol}".strip()
