"""Answers to one problem at several values of a parameter, as the writers see them."""

import json
import math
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
        """The parameter's value in each answer, in SI units."""
        return [answer.model.params[self.parameter] for answer in self.answers]

    def stored(self) -> Stored:
        """Return what a file needs to rebuild the sweep.

        The members' arrays of one name are joined end to end, since a NetCDF file with thousands of arrays is slow.
        """
        members = [answer.stored() for answer in self.answers]
        pieces: dict[str, list[np.ndarray]] = {}
        for member in members:
            for name, values in member.arrays.items():
                pieces.setdefault(name, []).append(values.ravel())
        variables = {name: Variable((f"{name}_entry",), np.concatenate(flat)) for name, flat in pieces.items()}
        description = {"parameter": self.parameter, "members": [_describe(member) for member in members]}
        return Stored(members[0].version, contents="sweep", description=json.dumps(description), variables=variables)


def _describe(member: Stored) -> dict[str, object]:
    return {
        "contents": member.contents,
        "description": member.description,
        "shapes": {name: values.shape for name, values in member.arrays.items()},
    }


def stored_members(stored: Stored) -> Iterator[Stored]:
    """Take apart what `Swept.stored` joined."""
    unread = stored.arrays
    for member in json.loads(stored.description)["members"]:
        variables = {}
        for name, shape in member["shapes"].items():
            size = math.prod(shape)
            variables[name] = Variable((), unread[name][:size].reshape(shape))
            unread[name] = unread[name][size:]
        yield Stored(stored.version, member["contents"], member["description"], variables)
