"""A mixing ratio is refused with a remedy."""

import pytest

from gpucoag import InputError
from gpucoag.units.names import parse_unit


@pytest.mark.parametrize("unit", ["ppb", "ppbv", "ppb/h"])
def test_the_refusal_gives_the_concentration_of_an_ideal_gas(unit):
    per_cubic_centimetre = 1e-9 * 101325 / (1.380649e-23 * 298.15) / 1e6
    with pytest.raises(InputError, match=f"1 ppb is {per_cubic_centimetre / 1e10:.2f}e10 molecules"):
        parse_unit(unit)
