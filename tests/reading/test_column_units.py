"""The units that the headings of logs and tables state."""

import pytest

from gpucoag.reading.column_units import unit_of_column
from gpucoag.reading.options import ReadError

# By what the number 2 is in SI units.
HEADINGS = {
    275.15: "T (°C)|T/°C|Temp_C|AirTC (Deg C)|T [℃]|T in degrees Celsius|T (°C) inlet|T (1) [degC]|TEMP (DEGC)"
    "|T°C|T_C_Avg|Temp, °C (LGR S/N: 12, SEN S/N: 34)|T(t) (°C)",
    2e-3 / 60: "flow L/min|flow_L_min|flow_lpm|FLOW (L/MIN)|Q, l min-1|flow / (L/min)|L/min|flow L per min|Q (slpm)",
    2e-6 / 60: "Q (ML/MIN)|Q (sccm)|Q cm³/min",
    2 * 0.3048**3 / 60: "Q (cfm)|Q (CFM)",
    200: "p (hPa)|p (hpa)|P (HPA)|p_mbar|p (mb)",
    2: "p (pa)|T/K|ΔT (°C)|delta T (degC)|rate (s^{-1})|rate per s|feed 1/s|k (1/(m3 s))",
    2e6: "N (#/cm³)|N (1/CM3)|N cm-3|N particles/cc|p (MPa)",
    0.02: "RH (%)|RH%|RH (%RH)",
    2e-9: "O3 (ppbv)|d_nm",
}


@pytest.mark.parametrize(("value", "headings"), HEADINGS.items())
def test_a_heading_gives_its_unit(value, headings):
    for heading in headings.split("|"):
        assert unit_of_column(heading, ["2"]).unit.to_si(2) == pytest.approx(value, rel=1e-12, abs=0), heading


@pytest.mark.parametrize(
    "heading",
    ["air_temp", "r/R", "ratio r/R", "signal (a.u.)", "E (-)", "flow in", "T2", "m", "", "f(t)", "E(R)", "K(x,y)"],
)
def test_a_name_is_no_unit(heading):
    assert unit_of_column(heading, ["2"]) is None


@pytest.mark.parametrize("heading", ["p (psig)", "flow buckets/min", "N/cm3", "P (MPA)", "U (V)", "I (mA)", "I (pA)"])
def test_a_unit_that_is_not_understood_is_refused_by_name(heading):
    with pytest.raises(ReadError, match=heading.split()[-1].strip("()")):
        unit_of_column(heading, ["2"])


def test_a_flow_at_standard_conditions_is_pointed_out():
    assert "standard conditions" in unit_of_column("flow (slpm)", ["2"]).caution


def test_a_stated_unit_may_fill_a_gap_but_not_contradict():
    assert unit_of_column("T (inlet)", ["2"], "degC").unit.to_si(2) == 275.15
    assert unit_of_column("T (°C)", ["2"], "degC").unit.to_si(2) == 275.15
    with pytest.raises(ReadError, match="is in degC, but is said to be in K"):
        unit_of_column("T (°C)", ["2"], "K")


@pytest.mark.parametrize("heading", ["Pump C", "sensor_c", "k_h", "Tank C", "A/C", "z/H", "T_h", "rho_g", "conc_H2"])
def test_a_lone_letter_may_be_a_label(heading):
    assert unit_of_column(heading, ["2"]) is None


@pytest.mark.parametrize(
    ("heading", "value"),
    [("temp_C", 275.15), ("AirTemp C", 275.15), ("T2_C", 275.15), ("T_K", 2), ("time_h", 7200), ("mass_g", 0.002)],
)
def test_a_lone_letter_is_a_unit_after_the_name_of_its_quantity(heading, value):
    assert unit_of_column(heading, ["2"]).unit.to_si(2) == pytest.approx(value)
