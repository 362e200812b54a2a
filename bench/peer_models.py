"""One replica of the density at t = 1 in each peer, as (density by size from 0, CPU seconds of stepping).

Setting up and reading out are not timed. `setting` trades bias for time.
"""

import functools
import tempfile
import time
from collections.abc import Callable

import numpy as np

KERNELS: dict[str, Callable[..., np.ndarray]] = {
    "additive": lambda lam, x, y: lam * (x + y),
    "soot": lambda lam, x, y: np.sqrt(1 / x + 1 / y) * (x ** (1 / lam) + y ** (1 / lam)) ** 2,
}
SIZES = 2048
Replica = tuple[np.ndarray, float]


def _timed(work: Callable[[], object]) -> tuple[object, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def _histogram(sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.bincount(np.rint(sizes).astype(np.int64).clip(max=SIZES), weights, SIZES + 1)[:SIZES]


@functools.cache
def _reactions(kernel: str, lam: float, particles: int, cutoff: int) -> object:
    import rebop

    system = rebop.Gillespie()
    for x in range(1, cutoff + 1):
        for y in range(x, cutoff + 1):
            rate = float(KERNELS[kernel](lam, x, y)) / particles / (1 + (x == y))
            system.add_reaction(rate, [str(x), str(y)], [str(x + y)])
    return system.gillespie  # the wrapper would spend its time building an xarray


def rebop_replica(kernel: str, lam: float, particles: int, setting: int, seed: int) -> Replica:
    """Sizes up to `setting` react."""
    system = _reactions(kernel, lam, particles, setting)
    system.set_init({"1": particles})
    (_, counts), seconds = _timed(lambda: system.run(1.0, 1, params={}, seed=seed, sparse=True, var_names=None))
    sizes = np.array([int(name) for name in counts])
    return _histogram(sizes, np.array([path[-1] for path in counts.values()]) / particles), seconds


class _TabulatedKernel:
    """For PySDM, which has no soot kernel. A table is the fastest form that it can take."""

    def __init__(self, kernel: str, lam: float) -> None:
        self._table = _table(kernel, lam)

    def register(self, particulator) -> None:
        self._particulator = particulator
        particulator.request_attribute("volume")
        self._other = particulator.PairwiseStorage.empty(particulator.n_sd // 2, dtype=float)

    def __call__(self, output, is_first_in_pair) -> None:
        volume = self._particulator.attributes["volume"]
        output.max(volume, is_first_in_pair)
        self._other.min(volume, is_first_in_pair)
        places = np.rint(output.data) * SIZES + np.rint(self._other.data)
        self._table.take(places.astype(np.int64), out=output.data, mode="clip")


@functools.cache
def _table(kernel: str, lam: float) -> np.ndarray:
    sizes = np.arange(SIZES).clip(min=1)
    return KERNELS[kernel](lam, sizes[:, None], sizes).ravel()


@functools.cache
def _pysdm_backend() -> object:
    from PySDM import Formulae
    from PySDM.backends import CPU

    return CPU(Formulae(seed=1), override_jit_flags={"parallel": False})


def pysdm_replica(kernel: str, lam: float, particles: int, setting: int, seed: int) -> Replica:
    """N weighted super-droplets, over `setting` time steps."""
    from PySDM import Particulator
    from PySDM.dynamics import Coalescence
    from PySDM.dynamics.collisions.collision_kernels import Golovin
    from PySDM.environments import Box

    backend, each = _pysdm_backend(), 2**30
    backend.formulae.seed = seed
    rate = Golovin(b=lam) if kernel == "additive" else _TabulatedKernel(kernel, lam)
    model = Particulator(
        particles,
        environment=Box(dt=1 / setting, dv=float(particles * each), backend=backend),
        attributes={"volume": np.ones(particles), "multiplicity": np.full(particles, each)},
        dynamics=(Coalescence(collision_kernel=rate, adaptive=False, dt_coal_range=(1e-9, 1)),),
    )
    _, seconds = _timed(lambda: model.advance(setting))
    volume, multiplicity = (model.attributes[name].to_ndarray() for name in ("volume", "multiplicity"))
    return _histogram(volume, multiplicity / (particles * each)), seconds


def pysdm_drops(rate: float, droplets: int, steps: int, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Golovin's test from super-droplets of equal weight: their volumes, their drops per m³, and CPU seconds."""
    from PySDM import Particulator
    from PySDM.dynamics import Coalescence
    from PySDM.dynamics.collisions.collision_kernels import Golovin
    from PySDM.environments import Box

    backend, box = _pysdm_backend(), 2.0**20
    backend.formulae.seed = seed
    volumes = -4 * np.pi / 3 * 30.531e-6**3 * np.log((np.arange(droplets) + 0.5) / droplets)
    model = Particulator(
        droplets,
        environment=Box(dt=3600 / steps, dv=box, backend=backend),
        attributes={"volume": volumes, "multiplicity": np.full(droplets, 2**43 // droplets)},
        dynamics=(Coalescence(collision_kernel=Golovin(b=rate), adaptive=False),),
    )
    _, seconds = _timed(lambda: model.advance(steps))
    volume, multiplicity = (model.attributes[name].to_ndarray() for name in ("volume", "multiplicity"))
    return volume, multiplicity / box, seconds


def partmc_replica(kernel: str, lam: float, particles: int, setting: int, seed: int) -> Replica:
    """N unweighted particles, over `setting` time steps. PartMC has no kernel with a fractal exponent λ."""
    import PyPartMC as partmc

    assert kernel == "additive"
    diameter, density = 1e-6, 1e9
    volume = np.pi / 6 * diameter**3
    species = partmc.AeroData(({"H2O": [1000, 0, 18e-3, 0, 0, 0]},))
    gases = partmc.GasData(("X",))
    mode = {"mass_frac": [{"H2O": [1]}], "diam_type": "geometric", "mode_type": "mono", "diam": diameter}
    nothing = [{"time": [0]}, {"rate": [0]}]
    no_particles = [*nothing, {"dist": [[{"none": mode | {"num_conc": 0}}]]}]
    profiles = {
        "temp_profile": [{"time": [0]}, {"temp": [288]}],
        "pressure_profile": [{"time": [0]}, {"pressure": [1e5]}],
    }
    profiles |= {"height_profile": [{"time": [0]}, {"height": [1000]}], "loss_function": "none"}
    profiles |= {name: [*nothing, {"X": [0]}] for name in ("gas_emissions", "gas_background")}
    profiles |= dict.fromkeys(("aero_emissions", "aero_background"), no_particles)
    scenario = partmc.Scenario(gases, species, profiles)
    air = partmc.EnvState(
        dict.fromkeys(("rel_humidity", "latitude", "longitude", "altitude", "start_time"), 0.0) | {"start_day": 0}
    )
    scenario.init_env_state(air, 0.0)
    air.additive_kernel_coefficient = lam / (volume * density)
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "output_prefix": f"{folder}/run",
            "do_coagulation": True,
            "coag_kernel": "additive",
            "rand_init": seed,
        }
        options |= {"t_max": 1, "del_t": 1 / setting, "allow_doubling": False, "allow_halving": False}
        run = partmc.RunPartOpt(options)
        partmc.rand_init(seed)
        state = partmc.AeroState(species, particles, "flat")
        state.dist_sample(partmc.AeroDist(species, [{"start": mode | {"num_conc": density}}]), 1.0, 0.0, False, False)
        arguments = (
            scenario,
            air,
            species,
            state,
            gases,
            partmc.GasState(gases),
            run,
            partmc.CampCore(),
            partmc.Photolysis(),
        )
        _, seconds = _timed(lambda: partmc.run_part(*arguments))
    return _histogram(np.array(state.volumes()) / volume, np.array(state.num_concs) / density), seconds
