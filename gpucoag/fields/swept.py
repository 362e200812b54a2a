"""Answers to one problem at several values of a parameter, as the writers see them."""

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.fields.answer import Answer, Stored, Variable


@dataclass(frozen=True, eq=False)
class Swept:
    parameter: str
    answers: Sequence[Answer]

    @property
    def values(self) -> list[float]:
        """In SI units."""
        return [each.model.params[self.parameter] for each in self.answers]

    def stored(self) -> Stored:
        """Arrays of one name are joined end to end, since a NetCDF file with thousands of them is slow."""
        members = [each.stored() for each in self.answers]
        described = [
            {
                "contents": each.contents,
                "description": each.description,
                "shapes": {name: own.values.shape for name, own in each.variables.items()},
            }
            for each in members
        ]
        variables = {}
        for name in dict.fromkeys(itertools.chain(*(each.variables for each in members))):
            parts = [each.variables[name].values.ravel() for each in members if name in each.variables]
            variables[name] = Variable((f"{name}_entry",), np.concatenate(parts))
        description = json.dumps({"parameter": self.parameter, "members": described})
        return Stored(members[0].version, "sweep", description, variables)


def stored_members(stored: Stored) -> Iterator[Stored]:
    """What `Swept.stored` was made of."""
    rests = {name: each.values for name, each in stored.variables.items()}
    for member in json.loads(stored.description)["members"]:
        variables = {}
        for name, shape in member["shapes"].items():
            own, rests[name] = np.split(rests[name], [np.prod(shape, dtype=np.int64)])
            variables[name] = Variable((), own.reshape(shape))
        yield Stored(stored.version, member["contents"], member["description"], variables)
