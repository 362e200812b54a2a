"""Chooses the figure that suits a run or a solution."""

from collections.abc import Mapping

from gpucoag.errors import InputError, shorten
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparisons
from gpucoag.fields.field import Aspect
from gpucoag.output.figures.composition import composition_layout
from gpucoag.output.figures.distribution import by_time_layout
from gpucoag.output.figures.influence import influence_layout
from gpucoag.output.figures.layout import Layout
from gpucoag.output.figures.observable import observable_layout
from gpucoag.output.figures.spectrum import curves_layout


def answer_layout(answer: Answer, comparisons: Comparisons | None, is_relative: bool, observable: str | None) -> Layout:
    if comparisons is None:
        comparisons = {}
    if not isinstance(comparisons, Mapping):
        raise InputError(f"The comparisons must be what gpucoag.compare returned, not {shorten(comparisons)}.")
    response = Aspect.RELATIVE if is_relative else Aspect.DERIVATIVE
    if observable is not None:
        return observable_layout(answer, observable, response)
    if answer.influence:
        return influence_layout(answer, is_relative)
    if answer.model.space.components and not comparisons:
        return composition_layout(answer, response)
    if answer.replicas and not len(answer.edges):
        # Error bars at many whole sizes need a panel for each time.
        return by_time_layout(answer, comparisons, response)
    return curves_layout(answer, comparisons, response)
