"""Arrays as JSON."""

import json

import numpy as np
import pytest

from gpucoag.cli.json_printing import print_json


@pytest.mark.parametrize("shape", [(3, 4), (2, 3, 5), (300, 400), (2, 70_000), (2, 0), (0, 3)])
def test_every_number_is_printed_whole_and_what_is_not_finite_is_null(shape, capsys):
    choices = np.array([0.0, -0.0, 0.1, -1 / 3, 5e-324, 1e300, np.nan, np.inf, -np.inf])
    values = np.random.default_rng(1).choice(choices, shape[::-1]).T
    print_json({"values": values})
    wanted = np.where(np.isfinite(values), values.astype(object), None).tolist()
    assert capsys.readouterr().out == json.dumps({"values": wanted}) + "\n"
