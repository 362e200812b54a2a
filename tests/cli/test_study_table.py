import re

import pytest

from gpucoag.output.rounding import plain


@pytest.mark.slow
def test_a_study_prints_its_findings_to_the_digits_of_their_errors(command):
    line = "study variance -N 20,40,80 -L 200 --times 1 --method double --out study"
    (finding,) = command(f"{line} --json")["findings"]
    value, error = re.search(r"(-?[\d.]+) ± ([\d.]+)", command(line).out).groups()
    decimals = len(error.partition(".")[2])
    assert len(error.lstrip("0.")) <= 2
    assert (value, error) == (f"{finding['value']:.{decimals}f}", f"{finding['standard_error']:.{decimals}f}")


@pytest.mark.parametrize(("value", "text"), [(253.0, "250"), (6.72, "6.7"), (0.0314, "0.031")])
def test_a_percentage_has_no_exponent(value, text):
    assert plain(value, 2) == text
