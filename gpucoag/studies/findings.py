"""What a study hands back: its measurements, the findings drawn from them, and a figure."""

from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]  # one line of a CSV file, by heading
BEST_EPSILON = "best ε"  # the quantity of the findings that are in the parameter's unit


class Report(NamedTuple):
    rows: list[Row]
    findings: list[Row]
    figure: "Figure"


def finding(quantity: str, method: str, at: str, value: float, error: float) -> Row:
    """Return one row of the findings. `at` says in words where it holds, and `error` is one standard error."""
    return {
        "quantity": quantity,
        "method": method,
        "at": at,
        "value": float(value),
        "standard_error": float(error),
    }


def place(*conditions: str) -> str:
    """Join the conditions under which a finding holds, such as "t = 1". Some may be empty."""
    return ", ".join(condition for condition in conditions if condition)
