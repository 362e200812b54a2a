"""An answer on one screen: each observable with its derivatives and their total errors, then the distribution."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

from gpucoag.fields.answer import Answer
from gpucoag.fields.lineup import Lineup
from gpucoag.fields.ranking import is_ranked
from gpucoag.fields.swept import Swept
from gpucoag.formula.entries import without_index
from gpucoag.output.blocks import Block, abridged
from gpucoag.output.summary.distribution import distribution_blocks
from gpucoag.output.summary.from_params import footnotes_on_params, share_blocks
from gpucoag.output.summary.influence import influence_blocks, sweep_influence_blocks
from gpucoag.output.summary.observables import observable_table, sweep_table
from gpucoag.output.summary.view import View
from gpucoag.spellings import on_command_line

# These keep the problem within a few lines.
_MOST_ENTRIES = 8
_MOST_PARTS = 40


def summary(answer: Answer, relative: bool = False) -> Iterator[Block]:
    """Yields the summary. With `relative`, the distribution's response is given as ∂ln/∂ln too."""
    view = View.of(answer)
    yield _problem_line(view)
    yield from answer.headline
    yield observable_table(view)
    yield from share_blocks(view)
    yield from distribution_blocks(view, relative)
    yield from influence_blocks(view)
    yield _footer(_footnotes(view))


def sweep_summary(swept: Swept) -> Iterator[Block]:
    """Yields the summary of a sweep, which is one table with a row for every value."""
    views = [View.of(answer) for answer in swept.answers]
    first = views[0]
    views = [replace(view, units=first.units) for view in views]
    yield _problem_line(first, without=swept.parameter)
    yield f"A sweep over {len(views):,} values of {swept.parameter}, each: {first.answer.caption}."
    yield sweep_table(views, swept.parameter)
    yield from sweep_influence_blocks(views, swept.parameter)
    footnotes = [line for view in views for line in _footnotes(view)]
    yield _footer(dict.fromkeys(footnotes))


def _problem_line(view: View, without: str = "") -> str:
    """Returns the kernel, the parameters except for `without`, and the kind of sizes."""
    model = view.answer.model
    by_array: dict[str, dict[str, float]] = {}
    for name, value in model.params.items():
        if name != without:
            by_array.setdefault(without_index(name), {})[name] = value
    parts = [f"K = {abridged(model.formula)}"]
    for array, entries in by_array.items():
        parts += _entry_texts(view, array, entries)
    if len(parts) > _MOST_PARTS:
        parts[_MOST_PARTS:] = ["…"]
    line = ", ".join(parts)
    sizes_title = view.answer.sizes_title
    return f"{line}; {sizes_title}" if sizes_title else line


def _entry_texts(view: View, array: str, entries: dict[str, float]) -> list[str]:
    """Returns each entry with its value, or one text with the range of a long array."""
    if len(entries) <= _MOST_ENTRIES:
        return [f"{name} = {view.units.parameter_text(name, value)}" for name, value in entries.items()]
    ends = min(entries, key=entries.__getitem__), max(entries, key=entries.__getitem__)
    least, most = (view.units.parameter_text(name, entries[name]) for name in ends)
    values = f"of {least}" if least == most else f"from {least} to {most}"
    return [f"{array} = {len(entries):,} values {values}"]


def _footnotes(view: View) -> list[str]:
    """Returns the meaning of each mark that the summary may have put on a number, and the notes on errors."""
    lines = []
    for reason, kinds in itertools.groupby(view.budget.unknown, key=view.budget.reasons.get):
        lines.append(f"* leaves out an unknown error of {', '.join(kinds)}: {reason}.")
    lines += view.budget.notes
    lines += footnotes_on_params(view)
    if view.answer.replicas and len(view.answer.parameters) > 1:
        lines.append("The derivatives by different parameters share a seed, so their errors are correlated.")
    if is_ranked(view.answer) and on_command_line.get():
        lines.append("--json and --out have every derivative.")
    if not view.answer.trusted.all():
        lines.append("? is NOT TO BE TRUSTED: the solver has lost mass, or did not get that far.")
    elif not _are_intervals_trusted(view.answer):
        lines.append("? rests on too few non-zero replicas for its noise to be trusted.")
    return lines


def _are_intervals_trusted(answer: Answer) -> bool:
    observables = answer.model.observables
    columns = [column for column, name in enumerate(observables.names) if name not in observables.accounts]
    return bool(Lineup(answer).is_trusted[..., columns].all())


def _footer(footnotes: Iterable[str]) -> str:
    lines = list(footnotes)
    if on_command_line.get():
        lines.append("--full prints all tables.")
    return "\n" + "\n".join(lines).strip()
