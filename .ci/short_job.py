"""From a workbook with units to a file and a figure, with made-up data."""

import datetime

import openpyxl
import xarray

import gpucoag
from gpucoag.cli.main import main

book = openpyxl.Workbook()
for row in [("time", "flow (mL/s)"), (datetime.timedelta(0), 0), (datetime.timedelta(hours=30), 60)]:
    book.active.append(row)
book.save("flow.xlsx")

problem = gpucoag.Problem(
    "fuchs",
    ["30h"],
    2000,
    initial="lognormal:median=100nm,gsd=1.5,number=1e-3/cm^3",
    grid=4,
    params={"volume": "3.24m^3", "pressure": "1atm"},
    wrt=["volume"],
    tables={"flow(t)": "flow.xlsx"},
    processes=[gpucoag.Loss("flow(t)/volume")],
)
left = gpucoag.solve(problem).observables["moment0"][0] / problem.concentration
assert abs(left - 0.36788) < 1e-4, f"{left} of the particles are left, and not 1/e"
gpucoag.run(problem, seed=1, out="short.nc")
assert main(["show", "short.nc", "--plot", "short.png"]) == main(["kernels"]) == 0
with xarray.open_dataset("short.nc") as data:
    assert data.observed_derivative.sel(parameter="volume", observable="moment0").item() > 0
print("The lowest versions run a short job.")
