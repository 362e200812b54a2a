"""The exact law of Single and Double for a few particles of two components, written out from the rules.

A particle is its amounts (a, b). A state has, for each size, the ⊙ pairs, the ⊕ and the ⊖ in the order of their lists.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gpucoag.reference.markov import evolve, explore

SHARED, PLUS, MINUS = range(3)  # the labels
SIDE_LABELS = (PLUS, MINUS)  # of side 0 and side 1


class Member(NamedTuple):
    size: int
    place: int  # in the list of its size and label
    amounts: tuple  # for a ⊙, those of each side


def _thawed(state):
    return {size: [list(members) for members in by_label] for size, by_label in state}


def _frozen(lists):
    return tuple((size, tuple(map(tuple, by_label))) for size, by_label in sorted(lists.items()) if any(by_label))


def _remove(lists, label, member):
    """The last of its label takes the member's place. The last unpaired one then fills the gap that a ⊙ leaves."""
    by_label = lists[member.size]
    by_label[label][member.place] = by_label[label][-1]
    by_label[label].pop()
    if label == SHARED:
        for unpaired in by_label[PLUS:]:
            if unpaired:
                unpaired.insert(0, unpaired.pop())


def _insert_pair(lists, upper, lower):
    """The first unpaired particle of each side goes to the end of its list, to make room."""
    by_label = lists.setdefault(sum(upper), [[], [], []])
    by_label[SHARED].append((upper, lower))
    for unpaired in by_label[PLUS:]:
        if unpaired:
            unpaired.append(unpaired.pop(0))


def _insert(lists, label, particle):
    """The cleanup pairs it with the first particle of the opposite label, if there is one."""
    by_label = lists.setdefault(sum(particle), [[], [], []])
    if label == PLUS and by_label[MINUS]:
        by_label[SHARED].append((particle, by_label[MINUS].pop(0)))
    elif label == MINUS and by_label[PLUS]:
        by_label[SHARED].append((by_label[PLUS].pop(0), particle))
    else:
        by_label[label].append(particle)


def _sum(x, y):
    return x[0] + y[0], x[1] + y[1]


def _members(state, label):
    members = []
    for size, by_label in state:
        members += [Member(size, place, amounts) for place, amounts in enumerate(by_label[label])]
    return members


def _without(state, label, x, y):
    lists = _thawed(state)
    for member in sorted((x, y), reverse=True):
        _remove(lists, label, member)
    return lists


def _shared_moves(state, rate):
    """Yields the states after ⊙ + ⊙ with their rates: on both sides, and on the faster side alone."""
    for x, y in itertools.permutations(_members(state, SHARED), 2):
        upper_rate, lower_rate = (rate(side, x.amounts[side], y.amounts[side]) / 2 for side in range(2))
        sums = [_sum(x.amounts[side], y.amounts[side]) for side in range(2)]

        lists = _without(state, SHARED, x, y)
        _insert_pair(lists, *sums)
        yield _frozen(lists), min(upper_rate, lower_rate)

        faster, slower = (1, 0) if lower_rate > upper_rate else (0, 1)
        lists = _without(state, SHARED, x, y)
        _insert(lists, SIDE_LABELS[faster], sums[faster])
        _insert(lists, SIDE_LABELS[slower], x.amounts[slower])
        _insert(lists, SIDE_LABELS[slower], y.amounts[slower])
        yield _frozen(lists), abs(upper_rate - lower_rate)


def _side_moves(state, rate):
    """Yields the states after ⊕ + ⊕ and ⊖ + ⊖ with their rates."""
    for side, label in enumerate(SIDE_LABELS):
        for x, y in itertools.combinations(_members(state, label), 2):
            lists = _without(state, label, x, y)
            _insert(lists, label, _sum(x.amounts, y.amounts))
            yield _frozen(lists), rate(side, x.amounts, y.amounts)


def _joined(state, shared, plus=None, minus=None):
    """Returns the state after a ⊙ has merged with a ⊕, with a ⊖ or with both."""
    lists = _thawed(state)
    upper, lower = shared.amounts
    if plus:
        _remove(lists, PLUS, plus)
        upper = _sum(upper, plus.amounts)
    if minus:
        _remove(lists, MINUS, minus)
        lower = _sum(lower, minus.amounts)
    _remove(lists, SHARED, shared)
    if sum(upper) == sum(lower):
        _insert_pair(lists, upper, lower)
    else:
        _insert(lists, PLUS, upper)
        _insert(lists, MINUS, lower)
    return _frozen(lists)


def _offer_chances(majorant, shared, partners):
    bounds = np.array([float(majorant(shared.size, partner.size)) for partner in partners])
    return bounds / bounds.sum()


def _mixed_moves(state, rate, majorant):
    """Yields the states after a ⊙ meets other labels, with their rates. Only Double joins a ⊕ and a ⊖ at once."""
    pluses, minuses = _members(state, PLUS), _members(state, MINUS)
    for shared in _members(state, SHARED):
        plus_rates = np.array([rate(0, shared.amounts[0], plus.amounts) for plus in pluses])
        minus_rates = np.array([rate(1, shared.amounts[1], minus.amounts) for minus in minuses])
        joint_rates = np.zeros((len(pluses), len(minuses)))
        if majorant and pluses and minuses:
            joint_rates = np.minimum(
                np.outer(plus_rates, _offer_chances(majorant, shared, minuses)),
                np.outer(_offer_chances(majorant, shared, pluses), minus_rates),
            )
        for (row, column), joint_rate in np.ndenumerate(joint_rates):
            yield _joined(state, shared, pluses[row], minuses[column]), joint_rate
        for plus, alone in zip(pluses, plus_rates - joint_rates.sum(axis=1), strict=True):
            yield _joined(state, shared, plus=plus), alone
        for minus, alone in zip(minuses, minus_rates - joint_rates.sum(axis=0), strict=True):
            yield _joined(state, shared, minus=minus), alone


def law_of_difference(monomers, rate, time, observable, majorant=None):
    """Returns each state's chance, and the observable's sum in the + system less that in the - system.

    `rate` takes the side and two particles. With a majorant the coupling is Double, and otherwise Single.
    """

    def moves(state):
        yield from _shared_moves(state, rate)
        yield from _side_moves(state, rate)
        yield from _mixed_moves(state, rate, majorant)

    def difference(state):
        pairs = [member.amounts for member in _members(state, SHARED)]
        shared = sum(observable(*upper) - observable(*lower) for upper, lower in pairs)
        plus = sum(observable(*member.amounts) for member in _members(state, PLUS))
        minus = sum(observable(*member.amounts) for member in _members(state, MINUS))
        return shared + plus - minus

    start = _frozen({1: [[(monomer, monomer) for monomer in monomers], [], []]})
    states, generator = explore([start], moves)
    return evolve(generator, {start: 1.0}, [time])[0], np.array([difference(state) for state in states])
