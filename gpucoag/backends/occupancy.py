"""How many replicas a GPU runs at once and in which layout, and what trials have shown of those choices."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gpucoag.backends.engine import Speed
from gpucoag.backends.layout import Team


class Occupancy(NamedTuple):
    team: Team
    per_multiprocessor: int  # replicas


WARPS = Occupancy("warp", 32)
# With a thread for each replica, a full multiprocessor thrashes its cache. So several occupancies are tried.
THREADS = (Occupancy("thread", 128), Occupancy("thread", 256), Occupancy("thread", 512))
USUAL_THREADS = THREADS[1]


class Trial(NamedTuple):
    speed: Speed
    replicas: int
    particles: int

    def scaled(self, replicas: int, particles: int) -> Speed:
        """Estimates the speed of another job of the same source, in which a replica keeps about its pace."""
        return Speed(
            self.speed.attempts_per_second * replicas / self.replicas,
            self.speed.attempts_per_replica * particles / self.particles,
        )


@dataclass
class Trials:
    """Keeps the trials of one source on one card."""

    by_occupancy: dict[Occupancy, Trial] = field(default_factory=dict)
    have_threads_lost: bool = False  # over whole replicas, after they led at the start
