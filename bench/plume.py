"""The urban plume at 24 h in gpucoag and PyPartMC: CPU time to a standard error in χ and in ∂χ/∂ln(diesel).

Both take a step of ±10% in the rate, on one core. The time is that of one replica or pair of runs, times as many as
their measured variance needs. Setting up is not timed on either side, and gpucoag's is given beside it.
"""

import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpucoag
from bench.timing import ONE_CORE, ROOT

ERRORS = {"χ": 1e-4, "∂χ/∂ln(diesel)": 1e-3}
DIESEL, DAY, HEIGHT = 4e5, 86_400, 1000.0
PARTMC_STEP, PARTMC_PARTICLES = 1200, 10_000
_BACKGROUND = {"SO4": 4 / 11, "NH4": 3 / 22, "OC": 0.5}


def plume(**changes: Any) -> gpucoag.Problem:
    path = ROOT / "examples" / "plume.toml"
    return gpucoag.Problem.from_file(path, **{"times": [DAY], "observe": [], "fraction_map": None} | changes)


def _mode(number: float, median: float, gsd: float, fractions: dict[str, float]) -> dict[str, Any]:
    shape = {"diam_type": "geometric", "mode_type": "log_normal", "geom_mean_diam": median}
    mass = [{name: [share]} for name, share in fractions.items()]
    return shape | {"mass_frac": mass, "num_conc": number, "log10_geom_std_dev": float(np.log10(gsd))}


def partmc_chi(diesel: float, seed: int) -> tuple[float, float]:
    """χ, and the CPU seconds of stepping, at PyPartMC's best setting."""
    import PyPartMC as partmc

    densities = {"SO4": 1800, "NH4": 1800, "OC": 1000, "BC": 1800, "H2O": 1000}
    species = partmc.AeroData([{name: [density, 0, 0.018, 0, 0, 0]} for name, density in densities.items()])
    gases = partmc.GasData(("X",))
    background = {
        "small": _mode(3.2e9, 20e-9, 1.44877, _BACKGROUND),
        "large": _mode(2.9e9, 116e-9, 1.64816, _BACKGROUND),
    }
    emitted = {
        "cooking": _mode(2.25e4 * HEIGHT, 86.4e-9, 1.90546, {"OC": 1}),
        "diesel": _mode(diesel * HEIGHT, 50e-9, 1.7378, {"OC": 0.3, "BC": 0.7}),
        "gasoline": _mode(1.25e5 * HEIGHT, 50e-9, 1.7378, {"OC": 0.8, "BC": 0.2}),
    }
    # It looks up a rate at the end of a step, so the emissions stop half a step late.
    settings = {
        "aero_emissions": [{"time": [0, (DAY + PARTMC_STEP) / 2]}, {"rate": [1, 0]}, {"dist": [[emitted]] * 2}],
        "aero_background": [{"time": [0]}, {"rate": [1.5e-5]}, {"dist": [[background]]}],
        "loss_function": "none",
    }
    for name, value in (("temp", 298), ("pressure", 1e5), ("height", HEIGHT)):
        settings[f"{name}_profile"] = [{"time": [0]}, {name: [value]}]
    settings |= {name: [{"time": [0]}, {"rate": [0]}, {"X": [0]}] for name in ("gas_emissions", "gas_background")}
    scenario, start = partmc.Scenario(gases, species, settings), partmc.AeroDist(species, [background])
    air = partmc.EnvState(
        dict.fromkeys(("rel_humidity", "latitude", "longitude", "altitude", "start_time"), 0.0) | {"start_day": 0}
    )
    scenario.init_env_state(air, 0.0)
    with tempfile.TemporaryDirectory() as folder:
        options = {"output_prefix": f"{folder}/run", "do_coagulation": True, "coag_kernel": "brown", "rand_init": seed}
        run = partmc.RunPartOpt(
            options | {"t_max": DAY, "del_t": PARTMC_STEP, "allow_doubling": True, "allow_halving": True}
        )
        partmc.rand_init(seed)
        state = partmc.AeroState(species, PARTMC_PARTICLES, "nummass")
        state.dist_sample(start, 1.0, 0.0, True, True)
        began = time.process_time()
        partmc.run_part(
            scenario, air, species, state, gases, partmc.GasState(gases), run, partmc.CampCore(), partmc.Photolysis()
        )
        seconds = time.process_time() - began
    return state.mixing_state()[2], seconds


def _own(method: gpucoag.Method, replicas: int, seed: int) -> tuple[float, float, float, float]:
    """The mean, one replica's variance and seconds, and the seconds to set up."""
    began = time.process_time()
    result = gpucoag.run(
        plume(particles=3000, grid=4, weighting=0.85), method, replicas=replicas, seed=seed, compute=ONE_CORE
    )
    set_up = time.process_time() - began - result.seconds
    if method.name == "plain":
        found, scale = result.observables["chi"], 1.0
    else:
        found, scale = result.sensitivities["diesel"].observables["chi"].derivative, DIESEL
    return scale * found.mean[0], scale**2 * found.variance[0], result.seconds / replicas, set_up


def rows(pairs: int = 120, rounds: int = 10) -> Iterator[list[Any]]:
    """The programs take turns."""
    methods, peers, own = (gpucoag.Method("plain"), gpucoag.Method(epsilon="20%")), [], []
    for method in methods:
        _own(method, 1, 0)  # compiles
    for turn in range(rounds):
        own.append([_own(method, 300, turn) for method in methods])
        seeds = range(1 + turn, 1 + pairs, rounds)
        peers += [[partmc_chi(DIESEL * share, seed) for share in (1.1, 0.9)] for seed in seeds]
    (upper, lower), seconds = np.array(peers)[..., 0].T, np.array(peers)[..., 1].mean()
    slopes = (upper - lower) / 0.2
    theirs = [
        ((upper + lower).mean() / 2, (upper.var(ddof=1) + lower.var(ddof=1)) / 2, seconds),
        (slopes.mean(), slopes.var(ddof=1), 2 * seconds),
    ]
    for (what, error), ours, peer in zip(ERRORS.items(), np.mean(own, axis=0), theirs, strict=True):
        cost, peer_cost = (variance * each / error**2 for _, variance, each, *_ in (ours, peer))
        yield [f"{what} to ±{error:g}", "gpucoag", *ours[:3], cost, ours[3], 1]
        yield ["", "PyPartMC", *peer, peer_cost, "", peer_cost / cost]


HEADER = ["the plume", "program", "mean", "variance", "CPU s each", "CPU s in all", "set-up", "over gpucoag's"]
