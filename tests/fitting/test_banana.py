"""Curves in time from a made-up banana plot, whose flat first guesses put no particles where the data have them."""

import numpy as np
import pytest
from scipy import stats

from bench.banana import Event, true_values
from tests.support.checks import FALSE_ALARM


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grid moves")
def test_nucleation_and_growth_are_recovered_from_flat_first_guesses():
    event = Event(hours=6, nodes=10, grid=4, grid_of_data=12, largest_diameter=150e-9, channel_count=14)
    fit = event.fit(event.scans(seed=1))
    assert fit.converged
    assert fit.first_misfit > 0.8
    deviations = stats.norm.isf(FALSE_ALARM / 2 / len(fit.params))
    for name, curve in fit.curves.items():
        entries = [f"{name}[{node}]" for node in range(event.nodes)]
        standard_errors = np.array([fit.standard_errors[entry] for entry in entries])
        grid_errors = np.array([fit.grid_errors[entry] for entry in entries])
        truth = true_values(name, curve.nodes)
        assert (np.abs(curve.values - truth) < deviations * standard_errors + grid_errors).all()
        assert np.median(standard_errors / truth) < 0.15  # or the line above would say little
