"""The backend "auto" on a machine with a GPU: the CPU works while the GPU gets ready, and again if that fails."""

import contextvars
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from gpucoag.errors import DeviceError, warn
from gpucoag.planning.job import Job
from gpucoag.results.record import join_backends
from gpucoag.results.tally import Tally
from gpucoag.running.choice import Race, first_choice
from gpucoag.running.pool import LocalPool, Pending, Pool
from gpucoag.running.settings import Compute
from gpucoag.running.worker import Worker


def local_pool(job: Job, compute: Compute, keep: bool, replicas: int) -> Pool:
    workers, race = first_choice(job, compute, replicas)
    return HandoverPool(workers, race, compute, keep) if race else LocalPool(workers, compute, keep)


class HandoverPool(Pool):
    """All backends give the same counts, so any batch may go to either."""

    def __init__(self, on_cpu: list[Worker], race: Race, compute: Compute, keep: bool) -> None:
        self._cpu = self._active = LocalPool(on_cpu, compute, keep)
        self._pools, self._race, self._compute, self._keep, self.backend = [self._cpu], race, compute, keep, ""
        starter = ThreadPoolExecutor(1, "gpucoag-start")
        self._starting = starter.submit(contextvars.Context().run, race.start_gpu)
        self._is_decided = False
        starter.shutdown(wait=False)

    @property
    def workers(self) -> int:
        if not self._is_decided and self._starting.done():
            self._is_decided = True
            if on_gpu := self._race.winner_on_gpu(self._starting.result):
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
        return sum(each.under_way for each in {self._cpu, self._active})

    def submit(self, replicas: range) -> Pending:
        pool, waiting, done = self._active, deque([self._active.submit(replicas)]), list[list[Tally]]()

        def collect(seconds: float) -> list[Tally] | None:
            nonlocal pool
            try:
                tallies = waiting[0](seconds)
            except DeviceError as error:
                if self._active is not self._cpu:
                    warn(f"{error.args[0]} The run goes on with the cpu backend.")
                pool = self._active = self._cpu
                size = pool.next_size(len(replicas), 0)
                waiting.clear()
                waiting.extend(pool.submit(replicas[first : first + size]) for first in range(0, len(replicas), size))
                return None
            self.recent_attempts = pool.recent_attempts
            if tallies is not None:
                waiting.popleft()
                done.append(tallies)
            if waiting:
                return None
            self.backend = join_backends([self.backend, pool.backend])
            return [Tally.combine(parts) for parts in zip(*done, strict=True)] if done[1:] else done[0]

        return collect

    def close(self) -> None:
        for pool in self._pools:
            pool.close()
        if not self._is_decided:  # a compile cannot be stopped, and its build serves the next run
            self._starting.add_done_callback(lambda _: self._release_unused())

    def _release_unused(self) -> None:
        if not self._starting.exception():
            for worker in self._starting.result()[0]:
                worker.release()
