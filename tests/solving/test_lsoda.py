"""The lean stepper against SciPy's own."""

import numpy as np
import pytest
from scipy.integrate import LSODA

from gpucoag.solving.lsoda import Lsoda

RATES = np.array([1.0, 1e4])  # stiff, so that the stepper changes its method and asks for the Jacobian


def course(stepper):
    points = []
    while stepper.status == "running":
        assert not stepper.step()
        points.append([stepper.t, *stepper.y, *stepper.dense_output()((stepper.t_old + stepper.t) / 2)])
    return np.array(points)


@pytest.mark.parametrize("finds_integrator", [True, False])
def test_it_takes_scipys_steps(finds_integrator):
    arguments = (lambda time, state: RATES * (np.cos(time) - state), 0.0, np.zeros(2), 2.0)
    options = {"jac": lambda *_: -RATES[None], "lband": 0, "uband": 0, "rtol": 1e-7}
    lean = Lsoda(*arguments, **options)
    assert lean._integrator is not None
    if not finds_integrator:
        lean._integrator = None
    np.testing.assert_array_equal(course(lean), course(LSODA(*arguments, **options)))
    assert lean.status == "finished"


@pytest.mark.filterwarnings("error")
def test_a_failure_is_returned_and_not_warned_of():
    # An entry that is 0 and has no absolute tolerance cannot be weighed.
    arguments = (lambda time, state: -state, 0.0, np.zeros(2), 2.0)
    options = {"jac": lambda *_: -np.ones((1, 2)), "lband": 0, "uband": 0, "atol": 0}
    with pytest.warns(UserWarning, match="lsoda"):
        assert LSODA(*arguments, **options).step()
    lean = Lsoda(*arguments, **options)
    assert lean.step()
    assert lean.status == "failed"
