"""How particles flow between classes, if their size changes at a speed that may have either sign.

The speed is split into an upward and a downward part. Each makes particles hop to the next class, and the limited
third-order flux is added to those hops.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gpucoag.arrays import Floats
from gpucoag.solving.layout import NUMBER
from gpucoag.solving.reconstruction import DOWN, INNER, UP, Reconstruction
from gpucoag.tape.tape import Piece, Vector

# The two parts overlap within so many classes of a speed of 0. With a corner there, each class that the critical
# size passes would cost the stepper some tens of steps.
_BLENDED_CLASSES = 4
_TINY = 1e-290  # keeps a ratio defined where nothing moves


class SplitSpeeds(NamedTuple):
    """The speeds at one moment.

    Attributes:
        by_direction: The upward and the downward speed, by class. Neither is negative.
        sharpness: The share of the third-order addition that is used, by inner class. It is 0 around a size that
            particles approach from both sides. They gather there within a class or two, and only plain hops keep the
            mean of so narrow a mode right.
    """

    by_direction: dict[int, Vector]
    sharpness: Vector


def split_speeds(speeds: Vector) -> SplitSpeeds:
    """Takes finite speeds by class, and rounds the corner that their magnitude has at 0.

    The rounding's width follows the harmonic mean of the differences to the two neighbours. So a step in the speed is
    left as it is.
    """
    magnitudes = _magnitude(speeds)
    differences = speeds[1:] - speeds[:-1]
    rises = _magnitude(differences)
    is_blended = magnitudes[INNER] < _widths(rises[:-1].frozen, rises[1:].frozen)
    # Elsewhere any harmless numbers keep the derivatives finite.
    widths = _widths(is_blended.where(rises[:-1], 1.0), is_blended.where(rises[1:], 1.0))
    distances = is_blended.where(magnitudes[INNER], 0.0) / widths

    inner = is_blended.where(widths * _rounded(distances), magnitudes[INNER])
    pieces = [Piece(0, magnitudes[0]), Piece(INNER.start, inner), Piece(speeds.length - 1, magnitudes[-1])]
    blended = speeds.tape.assembled(speeds.length, pieces)
    converges = is_blended * (differences[1:] < 0.0)
    by_direction = {UP: (blended + speeds) * 0.5, DOWN: (blended - speeds) * 0.5}
    return SplitSpeeds(by_direction, sharpness=converges.where(_ramp(distances), 1.0))


def _magnitude(values: Vector) -> Vector:
    return values * (values < 0.0).where(-1.0, 1.0)


def _widths(below: Vector, above: Vector) -> Vector:
    return 2.0 * _BLENDED_CLASSES * above * (below / (below + above))


def _rounded(distances: Vector) -> Vector:
    """Records an even polynomial of the distances, which meets them at 1 with four equal derivatives."""
    square = distances * distances
    return (35.0 + square * (140.0 + square * (-70.0 + square * (28.0 - 5.0 * square)))) * (1 / 128)


def _ramp(distances: Vector) -> Vector:
    """Records a smooth step, which is 0 up to a distance of 1/2 and reaches 1 at a distance of 1."""
    along = (distances > 0.5).where(2.0 * distances - 1.0, 0.0)
    return along * along * along * (10.0 + along * (6.0 * along - 15.0))


def drift_flows(
    direction: int,
    speeds: SplitSpeeds,
    densities: Sequence[Vector],
    is_open: Vector,
    sizes: Floats,
    gaps: Floats,
    noise: Floats,
) -> list[Vector]:
    """Records each block's flow out of each class, in one direction. All arguments are by class.

    The number density sets the limiter, also for the amounts that its particles carry.

    Args:
        is_open: 0 where nothing may leave, else 1.
        gaps: From each class to the next in this direction.
        noise: The limiter ignores densities below this.
    """
    tape = is_open.tape
    reconstruction = Reconstruction(sizes, direction)
    rates = speeds.by_direction[direction] * (1 / gaps)
    all_hops = [rates * density for density in densities]
    noise_hops = rates[INNER] * noise[INNER]
    stencil = reconstruction.stencil(all_hops[NUMBER], noise_hops)
    # Where the gap doubles, even the first-order flux differs from the hops.
    stencil = stencil._replace(centre=stencil.centre + (reconstruction.flux_per_hop[INNER] - 1))

    shares = speeds.sharpness * is_open[INNER]
    unlimited = [stencil.added(hops) for hops in all_hops]
    assert stencil.noise is not None
    unlimited[NUMBER] = unlimited[NUMBER] + noise_hops * stencil.noise
    additions = [shares * added for added in unlimited]
    open_hops = [hops * is_open for hops in all_hops]

    # The hops alone move just the mass that the speeds do, so they give back what the addition moves in all.
    kept_share = 1.0 - _excess(additions[NUMBER], open_hops[NUMBER], noise_hops, gaps)
    flows = []
    for hops, added in zip(open_hops, additions, strict=True):
        flows.append(tape.assembled(len(sizes), [Piece(0, hops * kept_share), Piece(INNER.start, added)]))
    return flows


def _excess(added: Vector, hops: Vector, noise_hops: Vector, gaps: Floats) -> Vector:
    """Records the mass that the addition moves over that of the hops. It fades where only noise moves."""
    by_addition = added.weak.dot(gaps[INNER])
    by_hops = hops.weak.dot(gaps)
    by_noise = noise_hops.weak.dot(gaps[INNER])
    return by_addition * by_hops / (by_hops * by_hops + by_noise * by_noise + _TINY)
