"""The baseline of `bench.solver`: coagulation and a loss on gpucoag's classes, in JAX and diffrax.

It solves the same discrete equation in float64, and is jitted. It is spared two things that gpucoag's time includes:
its tables are made beforehand, and it is told the largest size that will be needed.

The fastest of what was tried is kept. The figures are for the stiff chamber on one core of an AMD EPYC, with
jax 0.10.2 and diffrax 0.7.2.

- The sums, in µs for one evaluation: scattering every pair, 350; a dense table for each length of a hop, 65; the same
  with a band for the long hops, 64; a kernel of low rank for far partners, 40; a small table for each octave and two
  triangular tables for the rest, 30. That one is kept, with its triangles in four blocks, which beat one, two or seven.
- The stepper, in ms for the value with an error near 3e-7: Kvaerno5 with its own dense Jacobian, over 4,000; Heun,
  about 300; Dopri8, 105; Kvaerno4 with a diagonal Jacobian, about 90; Dopri5, 85; Bosh3, 70; Tsit5, 67; Kvaerno5 with a
  diagonal Jacobian and three iterations, about 55; an exponential method that is written here as a solver for diffrax,
  11. That one is the baseline. Tsit5 is timed too, as the best solver that diffrax has ready.
- Derivatives: `jacfwd` through `ForwardMode`, with barriers against fusion, which make it 2.5 times as fast. A product
  with the Jacobian that was written out by octaves was no faster. `RecursiveCheckpointAdjoint` has a checkpoint for
  each step, which beat 16 checkpoints. `BacksolveAdjoint` was not tried, since a stiff decay is unstable backwards.
- XLA's flags for wide vectors, fast mathematics, whole loops and its other emitters gained nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bench.workers import Job

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)

_FAR_BLOCKS = 4  # a triangular table is cut into so many, to skip most of its zeros
_FIRST_STEP = 0.1  # s; the fastest rate at the start is about 0.5/s
# Of a class, as a share of the relative tolerance times the first number. Tsit5 steps at its limit of stability, where
# the emptied classes are noisy, so it does best with a fine one.
_ABSOLUTE_TOLERANCES = {"Krogstad": 1e-2, "Tsit5": 1e-5}
_SERIES_BELOW = 0.1  # the closed form of φ₃ loses digits below this, and its series is good to 1e-11
_MOST_STEPS = 20_000
_CHECKPOINTS = {"Krogstad": 256, "Tsit5": 768}  # one for each step at the tolerances that are timed


class Coagulation:
    """The fixed-pivot sums. The larger particle of a pair hops up or stays, and the smaller one is gone.

    A partner in the same octave or in the few below it is *near*, and may cause a hop of up to `resolution` classes.
    A far one causes a hop of one class at most. The classes must fill whole octaves.
    """

    def __init__(self, sizes: np.ndarray, kernel: np.ndarray, resolution: int) -> None:
        count = len(sizes)
        self._sizes = sizes
        self._resolution = resolution
        self._octaves = count // resolution
        self._near_octaves = resolution.bit_length()
        pivots = np.concatenate([sizes, 2 * sizes[-resolution:], 4 * sizes[-resolution:]])
        gaps = np.diff(pivots)

        # Each pair counts once, under its larger particle, and so a pair of one class counts half.
        pairs = np.tril(kernel) - np.diag(np.diag(kernel)) / 2
        larger, smaller = np.tril_indices(count)
        is_near = larger // resolution - smaller // resolution < self._near_octaves
        larger, smaller = larger[is_near], smaller[is_near]
        target = np.searchsorted(pivots, sizes[larger] + sizes[smaller], side="right") - 1
        chance = (sizes[larger] - pivots[target] + sizes[smaller]) / gaps[target]

        # By the larger one's octave, the hop's length, the larger one's place, and the partner's place among the near.
        near = np.zeros((self._octaves, resolution + 2, resolution, self._near_octaves * resolution))
        octave, place = np.divmod(larger, resolution)
        partner = smaller - (octave + 1 - self._near_octaves) * resolution
        rates = pairs[larger, smaller]
        near[octave, 0, place, partner] -= rates
        near[octave, target - larger, place, partner] += rates * (1 - chance)
        near[octave, target - larger + 1, place, partner] += rates * chance
        self._near = near[:, :-1].reshape(self._octaves, -1, near.shape[-1])

        far = pairs * sizes / gaps[:count, None]
        far[larger, smaller] = 0
        self._far_hops = _by_blocks(far)
        self._meetings_with_larger = _by_blocks(pairs.T)

    def rates(self, density: Array) -> tuple[Array, Array]:
        """Returns the density's rate of change, and how often one particle leaves each class."""
        by_octave = jnp.pad(density.reshape(self._octaves, -1), ((self._near_octaves - 1, 0), (0, 0)))
        partners = jnp.hstack([by_octave[first : first + self._octaves] for first in range(self._near_octaves)])
        hops = jnp.einsum("ohp,op->oh", self._near, partners).reshape(self._octaves, -1, self._resolution)
        hops = list(hops.swapaxes(0, 1).reshape(-1, len(density)))  # by length, and then by class
        far_hops = self._far_hops(density)
        hops[1] += far_hops
        leaving = far_hops + self._meetings_with_larger(density) - hops[0]

        change = -leaving * density
        for length in range(1, len(hops)):
            change += jnp.pad((hops[length] * density)[:-length], (length, 0))
        return change, leaving


def _by_blocks(matrix: np.ndarray) -> Callable[[Array], Array]:
    """Returns the product with a triangular matrix, in which each block of rows has only the columns that it needs."""
    blocks = []
    for rows in np.array_split(matrix, _FAR_BLOCKS):
        used = np.flatnonzero(rows.any(axis=0))
        columns = slice(used[0], used[-1] + 1)
        blocks.append((rows[:, columns].copy(), columns))
    return lambda vector: jnp.concatenate([block @ vector[columns] for block, columns in blocks])


class Krogstad(diffrax.AbstractAdaptiveSolver):
    """Krogstad's exponential Runge–Kutta method of order 4, whose linear part is the rate of leaving each class.

    The rate at the step's end gives an embedded solution of order 3, and serves as the next step's first.
    """

    rates: Callable[[Array, Any], tuple[Array, Array]]  # of the density and the solve's arguments, as in `Coagulation`
    phi_functions: Callable[[Array], tuple[Array, Array, Array]]

    term_structure = diffrax.ODETerm
    interpolation_cls = diffrax.LocalLinearInterpolation  # it is never used, since steps end at the output times

    def order(self, terms):
        return 4

    def init(self, terms, t0, t1, y0, args):
        return self.rates(y0, args)

    def func(self, terms, t0, y0, args):
        return terms.vf(t0, y0, args)

    def step(self, terms, t0, t1, y0, args, solver_state, made_jump):
        step = t1 - t0
        change, leaving = solver_state
        leaving = jax.lax.stop_gradient(leaving)  # the method has its order for any linear part
        half_phi1, half_phi2, _ = self.phi_functions(-step / 2 * leaving)
        phi1, phi2, phi3 = self.phi_functions(-step * leaving)

        def remainder(stage: Array) -> Array:
            return terms.vf(t0, stage, args) - change + leaving * (stage - y0)

        midway = y0 + step / 2 * half_phi1 * change
        second = remainder(midway)
        third = remainder(midway + step * half_phi2 * second)
        fourth = remainder(y0 + step * (phi1 * change + 2 * phi2 * third))
        y1 = y0 + step * (phi1 * change + (2 * phi2 - 4 * phi3) * (second + third) + (4 * phi3 - phi2) * fourth)

        last_change, last_leaving = self.rates(y1, args)
        error = step * (4 * phi3 - phi2) * (last_change - change + leaving * (y1 - y0) - fourth)
        return y1, error, {"y0": y0, "y1": y1}, (last_change, last_leaving), diffrax.RESULTS.successful


def _phi_functions(z: Array) -> tuple[Array, Array, Array]:
    """Returns φ₁, φ₂ and φ₃, where φₖ(z) = Σ zⁿ/(n + k)!."""
    is_small = abs(z) < _SERIES_BELOW
    large = jnp.where(is_small, 1, z)
    series = 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040 + z / 40320))))
    phi3 = jnp.where(is_small, series, (jnp.exp(large) - 1 - large - large**2 / 2) / large**3)
    phi2 = 1 / 2 + z * phi3
    return 1 + z * phi2, phi2, phi3


def _unfused(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Makes XLA store a function's results, which it would else compute again for each derivative and each use.

    A branch does that, whereas `optimization_barrier` has no such effect on a CPU.
    """

    def not_a_number(array: Array) -> Any:
        return jax.tree.map(lambda result: jnp.full(result.shape, jnp.nan), jax.eval_shape(function, array))

    return lambda array: jax.lax.cond(jnp.isnan(array[0]), not_a_number, function, array)


class Tables(NamedTuple):
    """A problem on a grid, in SI units. The loss is multiplied by a curve, whose nodes are the parameters."""

    resolution: int
    times: np.ndarray
    sizes: np.ndarray  # by class; they fill whole octaves
    start: np.ndarray  # the number density, by class
    kernel: np.ndarray  # by class and class
    loss: np.ndarray  # by class
    node_shares: np.ndarray  # of each node's logarithm in the curve's, by class and node


class Baseline:
    """The jobs, for one problem and one stepper. Each takes the nodes and a tolerance."""

    def __init__(self, tables: Tables, stepper: str, is_fused: bool) -> None:
        self._tables = tables
        self._stepper = stepper
        self._coagulation = Coagulation(tables.sizes, tables.kernel, tables.resolution).rates
        self._phi_functions = _phi_functions
        if not is_fused:
            self._coagulation = _unfused(self._coagulation)
            self._phi_functions = _unfused(self._phi_functions)

    def value(self, nodes: Array, tolerance: float) -> Array:
        """Returns the density by time and class."""
        return self._solve(nodes, tolerance, self._tables.times, diffrax.ForwardMode())

    def derivatives(self, nodes: Array, tolerance: float) -> Array:
        """Returns the density's derivatives by time, class and node."""
        return jax.jacfwd(self.value)(nodes, tolerance)

    def gradient(self, nodes: Array, tolerance: float) -> Array:
        """Returns the gradient of the number at the last time."""
        adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=_CHECKPOINTS[self._stepper])
        return jax.grad(lambda nodes: self._solve(nodes, tolerance, self._tables.times[-1:], adjoint).sum())(nodes)

    def _rates(self, density: Array, loss: Array) -> tuple[Array, Array]:
        change, leaving = self._coagulation(density)
        return change - loss * density, leaving + loss

    def _solve(self, nodes: Array, tolerance: float, times: np.ndarray, adjoint: Any) -> Array:
        tables = self._tables
        number = tables.start.sum()
        mean_size = tables.start @ tables.sizes / number
        # As in gpucoag, large sizes are held to a finer tolerance, since the mass weighs them more.
        by_class = number * np.minimum(mean_size / tables.sizes, 1)
        absolute = _ABSOLUTE_TOLERANCES[self._stepper] * tolerance * by_class
        if self._stepper == "Krogstad":
            solver = Krogstad(self._rates, self._phi_functions)
            controller = diffrax.ClipStepSizeController(diffrax.PIDController(tolerance, absolute), step_ts=times)
        else:
            solver = diffrax.Tsit5()
            # Stability limits its steps, and there a proportional term avoids most rejections.
            controller = diffrax.PIDController(tolerance, absolute, pcoeff=0.3, icoeff=0.4)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda _, density, loss: self._rates(density, loss)[0]),
            solver,
            t0=0.0,
            t1=times[-1],
            dt0=_FIRST_STEP,
            y0=tables.start,
            args=tables.loss * jnp.exp(tables.node_shares @ jnp.log(nodes)),
            saveat=diffrax.SaveAt(ts=times) if len(times) > 1 else diffrax.SaveAt(t1=True),
            stepsize_controller=controller,
            adjoint=adjoint,
            max_steps=_MOST_STEPS,
            throw=False,
        )
        return solution.ys


def job(tables: dict[str, Any], stepper: str, task: str) -> Job:
    """Returns a method of `Baseline`, jitted, as a job that takes the tolerance."""
    baseline = Baseline(Tables(**tables), stepper, is_fused=task != "derivatives")
    compiled = jax.jit(getattr(baseline, task))
    nodes = jnp.ones(tables["node_shares"].shape[1])

    def prepare(tolerance: float) -> Callable[[], Array]:
        return lambda: compiled(nodes, tolerance).block_until_ready()

    return Job(prepare, read=np.asarray)
