"""Where the number and the mass came from, and where they went."""

from collections.abc import Mapping

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.cli.terminal import print_table
from gpucoag.model.model import Model

Accounts = dict[str, dict[str, Floats]]


def accounts_of(model: Model, means: Mapping[str, Floats]) -> Accounts:
    """By entry and time. The start and all changes add up to what remains, and coagulation's is the balance."""
    density = model.concentration * model.start.shares
    start = {"number": density.sum(), "mass": model.space.sizes(model.start.keys) @ density}
    remains = {"number": means["moment0"], "mass": means["moment1"]}
    accounts = {"start": {key: np.full(len(model.times), value) for key, value in start.items()}}
    for process in model.processes:
        own = {key: means.get(f"{process.name}_{key}") for key in ("number", "mass", "vanished")}
        accounts[process.name + "_process" * (process.name in ("start", "coagulation", "remains"))] = {
            key: each for key, each in own.items() if each is not None
        }
    accounts["coagulation"] = {key: remains[key] - sum(each[key] for each in accounts.values()) for key in remains}
    return accounts | {"remains": remains}


def print_accounts(model: Model, accounts: Accounts) -> None:
    header = ["number (m⁻³)", "volume (m³ m⁻³)"] if model.space.is_physical else ["number", "mass"]
    rows = [
        [
            name,
            time,
            each["number"][output],
            each["mass"][output],
            each["vanished"][output] if "vanished" in each else "",
        ]
        for output, time in enumerate(model.times)
        for name, each in accounts.items()
    ]
    title = "Accounts. Coagulation's is the balance, so it has the noise of rounding too"
    print_table(title, ["", "t", *header, "vanished"], rows, left=1)
