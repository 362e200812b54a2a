"""Numbers whose errors are only roughly known lose their unknown digits, but never all of them."""

import math

import pytest

from gpucoag.output.rounding import to_rough_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (53.8412, 0.7, "53.8"),
        (0.0016234, 0.02, "0.0016"),
        (2000.0, 0, "2000"),
        (0.0, 1, "0"),
        (1.23456, math.nan, "1.23"),
    ],
)
def test_a_rough_error_leaves_at_least_one_digit(value, error, text):
    assert to_rough_error(value, error) == text
