"""The kind of a rate law follows from what its formula depends on."""

import pickle

import pytest

from gpucoag import Loss, Problem
from gpucoag.model.model import with_typical_rates
from gpucoag.model.rate_law import ConstantRate, FactoredRate, MixedRate, VaryingRate
from gpucoag.posing.problem import model_of


def model_with_loss(rate):
    start = "monodisperse:size=1,a=0.25,b=0.75"
    return model_of(Problem("1", times=[1], grid=2, components=["a", "b"], initial=start, processes=[Loss(rate)]))


@pytest.mark.parametrize(
    ("rate", "kind", "typical_kind", "has_feedback"),
    [
        ("x", ConstantRate, ConstantRate, False),
        ("x*exp(-t)", FactoredRate, FactoredRate, False),
        ("x*moment0", FactoredRate, FactoredRate, True),
        ("x + t", VaryingRate, VaryingRate, False),
        ("x + moment0", VaryingRate, VaryingRate, False),
        ("a(x)", MixedRate, ConstantRate, False),
        ("a(x)*moment0", MixedRate, FactoredRate, True),
        ("a(x) + t", MixedRate, VaryingRate, False),
    ],
)
def test_a_rate_has_the_kind_of_its_formula(rate, kind, typical_kind, has_feedback):
    model = model_with_loss(rate)
    law = model.processes[0].law
    assert type(law) is kind
    assert law.factor_has_feedback == has_feedback
    assert type(pickle.loads(pickle.dumps(law))) is kind
    assert type(law.with_typical_composition()) is typical_kind
    assert type(with_typical_rates(model).processes[0].law) is typical_kind
