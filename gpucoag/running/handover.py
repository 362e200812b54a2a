"""The backend "auto" on a machine with a GPU: the CPU works while the GPU gets ready, and again if that fails."""

from collections import deque

from gpucoag.backends.engine import Finished
from gpucoag.errors import DeviceError, inform, warn
from gpucoag.planning.job import Job
from gpucoag.results.kept_counts import Keep
from gpucoag.results.record import join_backends
from gpucoag.running.choice import Race, first_choice
from gpucoag.running.pool import LocalPool, Pending, Pool
from gpucoag.running.settings import Compute
from gpucoag.running.worker import Worker


def local_pool(job: Job, compute: Compute, keep: Keep, replicas: int) -> Pool:
    workers, race = first_choice(job, compute, replicas)
    if race:
        return HandoverPool(workers, race, compute, keep, replicas)
    _note_idle_card(workers, replicas)
    return LocalPool(workers, compute, keep)


def _note_idle_card(workers: list[Worker], replicas: int) -> None:
    filling = sum(worker.filling_replicas for worker in workers)
    if replicas < filling:
        inform(
            f"L is too small to fill the GPU: it gets {replicas:,} replicas, and has room for {filling:,} at once. "
            "More replicas would cost little more time."
        )


class HandoverPool(Pool):
    """All backends give the same counts, so any batch may go to either."""

    def __init__(self, on_cpu: list[Worker], race: Race, compute: Compute, keep: Keep, replicas: int) -> None:
        self.backend = ""
        self._cpu = LocalPool(on_cpu, compute, keep)
        self._active = self._cpu
        self._pools = [self._cpu]
        self._race: Race | None = race  # until it is decided
        self._compute = compute
        self._keep = keep
        self._replicas = replicas

    @property
    def workers(self) -> int:
        if self._race and self._race.is_decided:
            race = self._race
            self._race = None
            on_gpu = race.winner_on_gpu()
            if on_gpu:
                _note_idle_card(on_gpu, self._replicas)
                self._active = LocalPool(on_gpu, self._compute, self._keep)
                self._pools.append(self._active)
        return self._active.workers

    def next_size(self, remaining: int, queued: int) -> int:
        return self._active.next_size(remaining, queued)

    @property
    def in_lockstep(self) -> bool:
        return self._active.in_lockstep

    @property
    def under_way(self) -> float:
        return sum(pool.under_way for pool in {self._cpu, self._active})

    def submit(self, replicas: range) -> Pending:
        pool = self._active
        waiting = deque([pool.submit(replicas)])
        pieces: list[Finished] = []

        def collect(seconds: float) -> Finished | None:
            nonlocal pool, waiting
            try:
                piece = waiting[0](seconds)
            except DeviceError as error:
                pool = self._cpu
                waiting = self._give_to_cpu(replicas, error)
                return None
            self.recent_attempts = pool.recent_attempts
            if piece is not None:
                waiting.popleft()
                pieces.append(piece)
            if waiting:
                return None
            self.backend = join_backends([self.backend, pool.backend])
            return Finished.of_pieces(pieces)

        return collect

    def _give_to_cpu(self, replicas: range, error: DeviceError) -> deque[Pending]:
        """A batch that failed on the GPU, in the CPU's own sizes."""
        if self._active is not self._cpu:
            warn(f"{error.args[0]} The run goes on with the cpu backend.")
            self._active = self._cpu
        size = self._cpu.next_size(len(replicas), 0)
        return deque(self._cpu.submit(replicas[first : first + size]) for first in range(0, len(replicas), size))

    def close(self) -> None:
        if self._race:
            self._race.call_off()
        for pool in self._pools:
            pool.close()
