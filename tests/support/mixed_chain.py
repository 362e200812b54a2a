"""The exact law of Single and Double for a few particles of two components, written out from the rules.

A particle is its amounts (a, b). A state has, for each size, the ⊙ pairs, the ⊕ and the ⊖ in the order of their lists.
"""

import itertools

import numpy as np

from gpucoag.reference.markov import evolve, explore

SHARED, PLUS, MINUS = range(3)


def _thawed(state):
    return {size: [list(each) for each in lists] for size, lists in state}


def _frozen(lists):
    return tuple((size, tuple(map(tuple, own))) for size, own in sorted(lists.items()) if any(own))


def _remove(lists, label, size, member):
    own = lists[size][label]
    own[member] = own[-1]
    own.pop()
    for surplus in lists[size][1:] if label == SHARED else ():
        surplus[:] = surplus[-1:] + surplus[:-1]


def _insert_pair(lists, upper, lower):
    shared, *sides = lists.setdefault(sum(upper), [[], [], []])
    shared.append((upper, lower))
    for surplus in sides:
        surplus[:] = surplus[1:] + surplus[:1]


def _insert(lists, label, particle):
    own = lists.setdefault(sum(particle), [[], [], []])
    if other := own[PLUS + MINUS - label]:
        own[SHARED].append((particle, other.pop(0))[:: 1 if label == PLUS else -1])
    else:
        own[label].append(particle)


def _sum(x, y):
    return x[0] + y[0], x[1] + y[1]


def _members(state, label):
    return [(size, member, each) for size, lists in state for member, each in enumerate(lists[label])]


def _without(state, label, one, other):
    lists = _thawed(state)
    for size, member, _ in sorted((one, other), reverse=True):
        _remove(lists, label, size, member)
    return lists


def _shared_moves(state, rate):
    for x, y in itertools.permutations(_members(state, SHARED), 2):
        up, down = (rate(side, x[2][side], y[2][side]) / 2 for side in range(2))
        lists = _without(state, SHARED, x, y)
        _insert_pair(lists, *map(_sum, x[2], y[2]))
        yield _frozen(lists), min(up, down)
        side, lists = int(down > up), _without(state, SHARED, x, y)
        _insert(lists, PLUS + side, _sum(x[2][side], y[2][side]))
        for each in (x, y):
            _insert(lists, MINUS - side, each[2][1 - side])
        yield _frozen(lists), abs(up - down)


def _joined(state, shared, partners):
    lists = _thawed(state)
    for label, partner in zip((PLUS, MINUS), partners, strict=True):
        if partner:
            _remove(lists, label, *partner[:2])
    _remove(lists, SHARED, *shared[:2])
    upper, lower = (_sum(own, each[2]) if each else own for own, each in zip(shared[2], partners, strict=True))
    if sum(upper) == sum(lower):
        _insert_pair(lists, upper, lower)
    else:
        _insert(lists, PLUS, upper)
        _insert(lists, MINUS, lower)
    return _frozen(lists)


def _moves(state, rate, majorant):
    yield from _shared_moves(state, rate)
    sides = _members(state, PLUS), _members(state, MINUS)
    for side, members in enumerate(sides):
        for x, y in itertools.combinations(members, 2):
            lists = _without(state, PLUS + side, x, y)
            _insert(lists, PLUS + side, _sum(x[2], y[2]))
            yield _frozen(lists), rate(side, x[2], y[2])
    for shared in _members(state, SHARED):
        rates = [np.array([rate(side, shared[2][side], each[2]) for each in sides[side]]) for side in range(2)]
        both = np.zeros((len(sides[0]), len(sides[1])))
        if majorant and both.size:
            bounds = [np.array([float(majorant(shared[0], each[0])) for each in own]) for own in sides]
            both = np.minimum(
                np.outer(rates[0], bounds[1] / bounds[1].sum()), np.outer(bounds[0] / bounds[0].sum(), rates[1])
            )
        for (i, plus), (j, minus) in itertools.product(*map(enumerate, sides)):
            yield _joined(state, shared, (plus, minus)), both[i, j]
        for plus, alone in zip(sides[0], rates[0] - both.sum(axis=1), strict=True):
            yield _joined(state, shared, (plus, None)), alone
        for minus, alone in zip(sides[1], rates[1] - both.sum(axis=0), strict=True):
            yield _joined(state, shared, (None, minus)), alone


def law_of_difference(monomers, rate, time, observable, majorant=None):
    """Each state's chance, and the observable's sum in the + system less that in the - system.

    `rate` takes the side and two particles. With a majorant the coupling is Double, and otherwise Single.
    """
    start = ((1, (tuple((each, each) for each in monomers), (), ())),)
    states, generator = explore([start], lambda state: _moves(state, rate, majorant))

    def difference(state):
        shared = sum(observable(*upper) - observable(*lower) for _, _, (upper, lower) in _members(state, SHARED))
        plus, minus = (sum(observable(*each[2]) for each in _members(state, label)) for label in (PLUS, MINUS))
        return shared + plus - minus

    return evolve(generator, {start: 1.0}, [time])[0], np.array(list(map(difference, states)))
