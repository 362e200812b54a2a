"""Hands out batches and adds up their tallies.

Batches count in the order of their replicas' numbers, whatever order they finish in. A partial result is
thus the result of a shorter run, and does not favour replicas that are quick to simulate.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from gpucoag.errors import warn
from gpucoag.planning.job import Job
from gpucoag.results.record import Goal, Record, join_backends, join_ranges, largest_batch
from gpucoag.results.tally import RunningTally
from gpucoag.running.deadline import Deadline
from gpucoag.running.pool import Pending, Pool
from gpucoag.running.precision import replicas_needed

Progress = Callable[[float, int], None]

_POLL_SECONDS = 0.1
LOW_ACCEPTANCE = 0.05
_REMEDY = (
    "The result is exact but slow to get. If few pairs can still merge, end at an earlier time; "
    "otherwise give a tighter --majorant, or keep the kernel away from zero for sizes that are common."
)


class Driver:
    def __init__(self, job: Job, goal: Goal, first_replica: int, earlier: Record | None, deadline: Deadline) -> None:
        self.job, self._goal, self._earlier = job, goal, earlier
        self._first_goal, self.deadline = goal, deadline
        self._first = earlier.replica_ranges[-1].stop if earlier else first_replica
        self.done = self._done_before = earlier.replicas if earlier else 0
        self._totals = [RunningTally() for _ in job.setup.divisors or ("plain",)]
        for total, tally in zip(self._totals, earlier.tallies if earlier else (), strict=False):
            total.add(tally)
        self._batch = earlier.batch if earlier else None
        self._backend, self._seconds, self._has_warned = "", 0.0, False

    def restarted(self, job: Job) -> "Driver":
        return Driver(job, self._first_goal, self._first, None, self.deadline)

    @property
    def is_resumed(self) -> bool:
        return self._earlier is not None

    @property
    def remaining(self) -> int:
        return max(1, self._goal.replicas - self.done)

    @property
    def is_consistent(self) -> bool:
        """False if an exception cut the adding of a batch short."""
        return all(total.replicas == self.done for total in self._totals)

    def record(self, ended_by: str) -> Record:
        earlier, new = self._earlier, range(self._first, self._first + self.done - self._done_before)
        return Record(
            self.job,
            tuple(total.total() for total in self._totals),
            self._goal,
            join_ranges([*(earlier.replica_ranges if earlier else ()), new]),
            join_backends([earlier.backend if earlier else "", self._backend]),
            self._seconds + (earlier.seconds if earlier else 0),
            ended_by,
            batch=self._batch,
        )

    def drive(self, pool: Pool, tick: Callable[[], bool], progress: Progress | None) -> str:
        """Returns what ended the run. `tick` is called often, and interrupts the run by returning True."""
        began, target = time.perf_counter(), self._goal.target
        pending: deque[tuple[int, Pending]] = deque()
        handed_out = self.done
        while not (ended_by := self._reached()):
            end = min(self._goal.next_check or self._goal.replicas, self._goal.replicas)
            while handed_out < end and len(pending) < pool.batches_ahead * pool.workers:
                size = pool.next_size(end - handed_out, len(pending))
                if target and target.seconds and not pool.in_lockstep:  # so that something is finished in time
                    size = min(size, 1 + handed_out - self._done_before)
                first = self._first + handed_out - self._done_before
                pending.append((size, pool.submit(range(first, first + size))))
                handed_out += size
            if not pending:  # no worker is there yet
                time.sleep(_POLL_SECONDS)
            elif (finished := pending[0][1](_POLL_SECONDS)) is not None:
                self.done += pending.popleft()[0]
                self._backend = pool.backend
                self._batch = largest_batch([self._batch, finished.batch])
                for total, tally in zip(self._totals, finished.tallies, strict=True):
                    total.add(tally)
            self._seconds = time.perf_counter() - began
            self._watch_acceptance(*pool.recent_attempts)
            if progress:
                progress(*self._progress(min(self.done + pool.under_way, end), end))
            if self.done < self._goal.replicas and tick():
                return "interrupt"
            if self.done < end and self._seconds >= self._seconds_allowed:
                return "time"
        return ended_by

    @property
    def _seconds_allowed(self) -> float:
        return self.deadline.seconds_to_simulate(self.done > self._done_before, self._seconds)

    def _progress(self, done: float, end: int) -> tuple[float, int]:
        """Aims at what the time budget allows at the speed so far, if that is less."""
        new, allowed = done - self._done_before, self._seconds_allowed
        if new > 0 and allowed < math.inf:
            end = min(end, math.ceil(self._done_before + new * max(allowed / self._seconds, 1)))
        return done, end

    def _reached(self) -> str | None:
        goal = self._goal
        if goal.target and goal.next_check and self.done >= min(goal.next_check, goal.replicas) and self.done > 1:
            needed = replicas_needed(self.record("checkpoint"), goal.target)
            if needed == self.done:
                return "precision"
            if self.done >= goal.next_check:
                self._goal = replace(goal, next_check=needed)
        return "replicas" if self.done >= goal.replicas else None

    def _watch_acceptance(self, attempts: int, rejections: int) -> None:
        """Speaks up during a slow run, whose end the user might never see."""
        if self._seconds > 2 and attempts > 5000 and rejections > (1 - LOW_ACCEPTANCE / 5) * attempts:
            self._warn_of(1 - rejections / attempts)

    def why_slow(self, pool: Pool) -> str:
        attempts, rejections = pool.recent_attempts
        if attempts and rejections > (1 - LOW_ACCEPTANCE) * attempts:
            return f"Only {1 - rejections / attempts:.2%} of attempted events were accepted. End at an earlier time."
        return "Allow more time, or give a smaller N."

    def review_acceptance(self, record: Record) -> None:
        counts = {name: int(by_time[-1]) for name, by_time in record.events.items()}
        # A last particle is drawn twice a few hundred times before its replica stops, which harms nobody.
        is_waste = counts["rejected_rate"] > counts["rejected_same"] or counts["rejected_same"] > 2000 * self.done
        if record.acceptance < LOW_ACCEPTANCE and is_waste:
            self._warn_of(record.acceptance)

    def _warn_of(self, acceptance: float) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(f"Only {acceptance:.2%} of attempted events are accepted. {_REMEDY}")
