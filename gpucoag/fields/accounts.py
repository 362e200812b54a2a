"""Where the number and the mass came from, and where they went."""

from collections.abc import Callable

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import warn
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, OBSERVED
from gpucoag.model.primaries import has_primaries, warn_of_shrunk_particles
from gpucoag.model.table_ranges import warn_of_sizes_beyond_tables

Accounts = dict[str, dict[str, Floats]]

_TOLERATED_VANISHING = 0.01  # the share of the number that may vanish as fragments without a warning
_FIXED_ROWS = ("start", "coagulation", "remains")


def accounts_of(answer: Answer) -> Accounts:
    """Return the accounts of number and mass, by row, entry and time.

    The rows are the start, each process, coagulation, and what remains. The last is the sum of the others, since
    coagulation's row is the balance.
    """
    accounts = {"start": _start(answer)}
    for process in answer.model.processes:
        row = _row_of(process.name)
        accounts[row] = {entry: answer.central(OBSERVED, f"{process.name}_{entry}") for entry in process.accounts}
    remains = {
        "number": answer.central(OBSERVED, "moment0"),
        "mass": answer.central(OBSERVED, "moment1"),
    }
    balance = {}
    for entry, remaining in remains.items():
        balance[entry] = remaining - sum(entries[entry] for entries in accounts.values())
    accounts["coagulation"] = balance
    accounts["remains"] = remains
    return accounts


def account_errors(answer: Answer, error_of: Callable[[str], Floats]) -> Accounts:
    """Return the errors of the accounts, from those that `error_of` gives for an observable's name."""
    errors = {"start": {entry: np.zeros_like(values) for entry, values in _start(answer).items()}}
    for process in answer.model.processes:
        errors[_row_of(process.name)] = {entry: error_of(f"{process.name}_{entry}") for entry in process.accounts}
    errors["remains"] = {"number": error_of("moment0"), "mass": error_of("moment1")}
    balance = {}
    for entry in errors["remains"]:
        balance[entry] = np.sum([entries[entry] for entries in errors.values()], axis=0)
    errors["coagulation"] = balance
    return errors


def _row_of(process: str) -> str:
    return f"{process}_process" if process in _FIXED_ROWS else process


def _start(answer: Answer) -> dict[str, Floats]:
    """Return the number and the mass that were there at the start, per actual volume at each output time."""
    model = answer.model
    density = model.concentration * model.start.shares
    mass = model.space.sizes(model.start.keys) @ density
    return {
        "number": density.sum() * model.compressions,
        "mass": mass * model.compressions,
    }


def vanished_fragments(answer: Answer) -> list[str]:
    """Name the accounts of the fragments that fell below the first class."""
    return [f"{process.name}_vanished" for process in answer.model.processes if process.pieces]


def review_answer(answer: Answer) -> None:
    """Give the warnings that need a finished run or solution."""
    model = answer.model
    for account in vanished_fragments(answer):
        _warn_of_vanished_fragments(answer, account)
    if has_primaries(model):
        accounts = {name: answer.central(OBSERVED, name) for name in model.observables.accounts}
        warn_of_shrunk_particles(model, answer.sizes, answer.central(DENSITY), accounts)
    if model.scope.lookups:
        feedback = {name: answer.central(OBSERVED, name) for name in model.feedback.names}
        warn_of_sizes_beyond_tables(model, answer.sizes, answer.central(DENSITY), feedback)


def _warn_of_vanished_fragments(answer: Answer, account: str) -> None:
    vanished = answer.central(OBSERVED, account)
    number = answer.central(OBSERVED, "moment0")
    is_too_many = vanished > _TOLERATED_VANISHING * number
    if not is_too_many.any():
        return
    first = int(np.argmax(is_too_many))
    share = vanished[first] / (vanished[first] + number[first])
    warn(
        f"By t = {answer.model.time_unit.text(answer.model.times[first])}, {share:.0%} or more "
        "of the particles have vanished as fragments below the grid's first class, so the number is too low. "
        "Let the rate of breakup fall to 0 below some size, or give a smaller --grid, which reaches further."
    )
