"""Where the number and the mass came from, and where they went."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import OBSERVED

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
