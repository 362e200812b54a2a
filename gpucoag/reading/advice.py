"""Tries a refusal's advice on the file, so that the user is told only of flags with which it can be read.

A reader names just the flag that it lacks at that point. The file is read again with a stand-in for that flag, and so
on, until it is read or a fault remains that no flag mends.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gpucoag.errors import InputError
from gpucoag.reading.cells import OTHER_FORMATS
from gpucoag.reading.opening import SelfDescribing
from gpucoag.reading.options import Options, ReadError

_MOST_TRIALS = 24  # a matrix that says nothing of itself takes about ten
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z-])")
_ADVICE = re.compile(r"[Gg]ive .*--|--[a-z-]+ gives another")
# The flags that can be tried as a message has them.
_FLAG_WITH_VALUE = re.compile(
    r"--(?P<flag>columns(?= \d)|decimal|date-order|diameter-kind|first-column(?= \d)|header-row(?= \d)|"
    r"time-unit(?= \w\w:)) "
    r"(?P<value>\d+(?:,\d+)*(?!,?[A-Z\d])|point|comma|[dmy]{3}|aerodynamic|volume|mm:ss|hh:mm)"
)
_EDGES = re.compile(r"--edges \((?P<count>\d+) numbers[^)]*\)")
# The flags whose value only the user knows, each with a stand-in and with how it is advised.
_STAND_INS = {
    "size-unit": ("nm", "--size-unit (such as nm)"),
    "amounts": ("dN/dlogDp", "--amounts (such as dN/dlogDp or number)"),
    "amount-unit": ("relative", "--amount-unit (such as 1/cm3, or relative for proportions)"),
    "time-unit": ("s", "--time-unit (such as s, min or d)"),
}


class _Remedy(NamedTuple):
    key: str  # of `Options`
    value: Any
    advice: str


class _Success(NamedTuple):
    advice: list[str]  # one item for each flag
    contents: SelfDescribing


def with_tried_advice(error: ReadError, read: Callable[[Options], SelfDescribing], options: Options) -> ReadError:
    """Return the refusal with advice that works. `read` reads the file with other options."""
    remedies = _remedies(error)
    if not remedies:
        return error
    trials = _Trials(read)
    successes = trials.follow(error, options, [])
    # A reading that leaves more of the file over than another does is a wrong one.
    fewest_warnings = min((len(success.contents.warnings) for success in successes), default=0)
    successes = [success for success in successes if len(success.contents.warnings) == fewest_warnings]
    if [success.advice for success in successes] == [[remedy.advice] for remedy in remedies]:
        return error

    cause = _without_advice(error)
    if successes:
        return ReadError(f"{cause} {_advice_text(successes)}", error.line)
    if trials.obstacle is None:
        return ReadError(f"{cause} {OTHER_FORMATS}", error.line)
    place = f"line {trials.obstacle.line}: " if trials.obstacle.line else ""
    obstacle = trials.obstacle.cause.removesuffix(f" {OTHER_FORMATS}")
    return ReadError(f"{cause} With that settled, it is still refused: {place}{obstacle} {OTHER_FORMATS}", error.line)


@dataclass
class _Trials:
    """A search through the flags that one refusal after another advises.

    Attributes:
        obstacle: The first refusal met that has no flag to try.
    """

    read: Callable[[Options], SelfDescribing]
    count: int = 0
    obstacle: ReadError | None = None

    def follow(self, error: ReadError, options: Options, advice: list[str]) -> list[_Success]:
        """Try each remedy of a refusal. `advice` has those that led to it."""
        remedies = _remedies(error)
        if not remedies and self.obstacle is None:
            self.obstacle = error
        successes = []
        for remedy in remedies:
            if remedy.advice in advice or self.count >= _MOST_TRIALS:
                continue
            self.count += 1
            changed = replace(options, **{remedy.key: remedy.value})
            try:
                successes.append(_Success([*advice, remedy.advice], self.read(changed)))
            except ReadError as next_error:
                successes += self.follow(next_error, changed, [*advice, remedy.advice])
            except InputError:  # the flag does not go with the user's others
                continue
        return successes


def _remedies(error: ReadError) -> list[_Remedy]:
    """Return the flags that a refusal advises, as far as they can be tried."""
    text = " ".join(filter(_ADVICE.search, _SENTENCE_END.split(error.cause)))
    remedies = []
    for flag, (value, advice) in _STAND_INS.items():
        if re.search(rf"--{flag}\b(?! \w\w:)", text):
            remedies.append(_Remedy(flag.replace("-", "_"), value, advice))
    for match in _FLAG_WITH_VALUE.finditer(text):
        key = match["flag"].replace("-", "_")
        remedies.append(_Remedy(key, getattr(Options.of({key: match["value"]}), key), match[0]))
    if edges := _EDGES.search(text):
        remedies.append(_Remedy("edges", tuple(map(float, range(1, int(edges["count"]) + 1))), edges[0]))
    return remedies


def _without_advice(error: ReadError) -> str:
    return " ".join(sentence for sentence in _SENTENCE_END.split(error.cause) if not _ADVICE.search(sentence))


def _advice_text(successes: list[_Success]) -> str:
    """Name the flags that every successful reading needs, and then those between which the user must choose."""
    shared = [flag for flag in successes[0].advice if all(flag in success.advice for success in successes)]
    choices = [_joined([flag for flag in success.advice if flag not in shared]) for success in successes]
    if not all(choices):
        return f"Give {_joined(shared)}. It then reads as: {successes[choices.index('')].contents.account}."
    choice = "; or ".join(dict.fromkeys(choices))
    if not shared:
        return f"Give {choice}."
    return f"Give {_joined(shared)}. Also give {choice}."


def _joined(flags: list[str]) -> str:
    if len(flags) < 2:
        return "".join(flags)
    return f"{', '.join(flags[:-1])} and {flags[-1]}"
