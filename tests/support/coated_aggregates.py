"""A small problem with exact sizes that fills every part of a result. tests/data/format-4.nc is a run of it."""

from gpucoag import Problem

PROBLEM = Problem(
    "fuchs",
    ["5s", "30s"],
    100,
    shape="aggregate",
    components={"core": "2000kg/m^3", "coat": "1000kg/m^3"},
    initial="lognormal:median=20nm,gsd=1.2,number=1e8/cm^3,core=1",
    params={"tau": "10s"},
    wrt=["tau"],
    variables={"gas": {"start": "100ug/m^3"}},
    properties={"age": {"start": "0s", "rate": 1}, "charge": {"start": 1}},
    processes=[
        {"kind": "sintering", "time": "tau"},
        {"kind": "condensation", "component": "coat", "vapour": "gas", "rate": "1e-15*gas*diameter(x)/20nm"},
        {"kind": "loss", "rate": "0.01/s"},
    ],
    observe=["gsd", "median"],
    weighting=0.3,
    grid=4,
    channels=["10nm", "20nm", "30nm", "45nm", "70nm", "1um", "2um"],
)
