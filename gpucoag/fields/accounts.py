"""Where the number and the mass came from, and where they went."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import warn
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, OBSERVED
from gpucoag.model.table_ranges import warn_of_sizes_beyond_tables

_TOLERATED_VANISHING = 0.01  # of the number
Accounts = dict[str, dict[str, Floats]]


def accounts_of(answer: Answer) -> Accounts:
    """By row, entry and time. The start and all changes add up to what remains, and coagulation's is the balance."""
    model = answer.model
    density = model.concentration * model.start.shares
    start = {"number": density.sum(), "mass": model.space.sizes(model.start.keys) @ density}
    remains = {"number": answer.central(OBSERVED, "moment0"), "mass": answer.central(OBSERVED, "moment1")}
    accounts = {"start": {entry: np.full(len(model.times), value) for entry, value in start.items()}}
    for process in model.processes:
        row = process.name + "_process" * (process.name in ("start", "coagulation", "remains"))
        accounts[row] = {entry: answer.central(OBSERVED, f"{process.name}_{entry}") for entry in process.accounts}
    accounts["coagulation"] = {key: remains[key] - sum(each[key] for each in accounts.values()) for key in remains}
    return accounts | {"remains": remains}


def vanished_fragments(answer: Answer) -> list[str]:
    """The accounts of the pieces that fell below the first class."""
    return [f"{each.name}_vanished" for each in answer.model.processes if each.pieces]


def _warn_of_vanished_fragments(answer: Answer) -> None:
    for name in vanished_fragments(answer):
        vanished, number = answer.central(OBSERVED, name), answer.central(OBSERVED, "moment0")
        for output in np.flatnonzero(vanished > _TOLERATED_VANISHING * number)[:1]:
            warn(
                f"By t = {answer.model.times[output]:g}, {vanished[output] / (vanished + number)[output]:.0%} or more "
                "of the particles have vanished as fragments below the grid's first class, so the number is too low. "
                "Let the rate of breakup fall to 0 below some size, or give a smaller --grid, which reaches further."
            )


def review_answer(answer: Answer) -> None:
    """The warnings that need a finished run or solution."""
    model = answer.model
    _warn_of_vanished_fragments(answer)
    if model.scope.lookups:
        feedback = {name: answer.central(OBSERVED, name) for name in model.feedback.names}
        warn_of_sizes_beyond_tables(model, answer.sizes, answer.central(DENSITY), feedback)
