"""The maps of what one observable rests on."""

from dataclasses import dataclass

from gpucoag.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Influence:
    """What an observable at the last output time rests on: which collisions, processes and part of the start.

    Each entry of a map is the observable's derivative by the logarithm of that piece, in the observable's SI unit. So
    a map sums to the derivative by the logarithm of a factor on the whole. Classes and intervals have uneven widths,
    and an entry is the total of its own.

    Attributes:
        observable: Its name.
        value: Its value on the maps' grid.
        grid: That grid's classes to each doubling. A problem on whole sizes gets a grid for its maps.
        sizes: The size of each class: a mass in monomers, or a volume in m³. On a grid they are the solution's.
        diameters: The mobility diameter of each class in m; None unless the problem is physical.
        edges: The bounds of the classes, half way between them: diameters in a physical problem, and otherwise sizes.
        time_edges: The bounds of the intervals of time, from 0 to the last output time.
        kernel: By two sizes. It is symmetric, so a pair of unlike sizes has half of its influence in each entry.
        start: By size.
        processes: For each process, by interval of time and size. The size is that of the particle which the
            process acts on, or which a source brings.
    """

    observable: str
    value: float
    grid: int
    sizes: Floats
    diameters: Floats | None
    edges: Floats
    time_edges: Floats
    kernel: Floats
    start: Floats
    processes: dict[str, Floats]

    @property
    def time(self) -> float:
        """The time at which the observable is taken."""
        return float(self.time_edges[-1])

    def __repr__(self) -> str:
        maps = ", ".join(["kernel", "start", *self.processes])
        return f"<Influence on {self.observable} at t = {self.time:g} of {maps}; {len(self.sizes)} sizes>"
