"""Hands out batches and adds up their tallies.

Batches count in the order of their replicas' numbers, whatever order they finish in. A partial result is
thus the result of a shorter run, and does not favour replicas that are quick to simulate.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from gpucoag.planning.job import Job
from gpucoag.results.joint_sums import JointSums
from gpucoag.results.kept_counts import Keep
from gpucoag.results.record import Goal, Record, join_backends, join_ranges, largest_batch
from gpucoag.results.tally import RunningTally
from gpucoag.running.acceptance import AcceptanceWatch
from gpucoag.running.deadline import Deadline
from gpucoag.running.kept_memory import require_room_for_sizes
from gpucoag.running.pool import Pending, Pool
from gpucoag.running.precision import replicas_needed

# It is called with the replicas done, in fractions, and the replicas now aimed at.
Progress = Callable[[float, int], None]

_POLL_SECONDS = 0.1


class _QueuedBatch(NamedTuple):
    replicas: int
    collect: Pending


class Driver:
    """The state of one run. `earlier` is the saved part of a run that is resumed.

    Attributes:
        done: The replicas that are tallied, the saved ones included.
    """

    def __init__(self, job: Job, goal: Goal, first_replica: int, earlier: Record | None, deadline: Deadline) -> None:
        self.job = job
        self.deadline = deadline
        self.acceptance = AcceptanceWatch(job.model)
        self.goal = goal
        self._first_goal = goal
        self._earlier = earlier
        self._first_new_replica = first_replica
        self._saved_replicas = 0
        self._largest_batch: int | None = None
        self._backend = ""
        self._seconds = 0.0
        self._busy_seconds = 0.0
        self._totals = [RunningTally() for _ in job.setup.tally_sources]
        self._joint_sums: JointSums | None = None
        if earlier:
            self._joint_sums = earlier.joint_sums
            self._first_new_replica = earlier.replica_ranges[-1].stop
            self._saved_replicas = earlier.replicas
            self._largest_batch = earlier.batch
            for total, tally in zip(self._totals, earlier.tallies, strict=True):
                total.add(tally)
        self.done = self._saved_replicas

    def restarted(self, job: Job) -> "Driver":
        """A driver for the same replicas of another job, with nothing done yet."""
        return Driver(job, self._first_goal, self._first_new_replica, None, self.deadline)

    @property
    def is_resumed(self) -> bool:
        return self._earlier is not None

    @property
    def remaining(self) -> int:
        return max(1, self.goal.replicas - self.done)

    @property
    def is_consistent(self) -> bool:
        """False if an exception cut the adding of a batch short."""
        return all(total.replicas == self.done for total in self._totals)

    def record(self, ended_by: str) -> Record:
        """All that has been tallied so far."""
        new_replicas = self.done - self._saved_replicas
        ranges = [range(self._first_new_replica, self._first_new_replica + new_replicas)]
        backends = [self._backend]
        seconds = self._seconds
        if self._earlier:
            ranges = [*self._earlier.replica_ranges, *ranges]
            backends = [self._earlier.backend, *backends]
            seconds += self._earlier.seconds
        return Record(
            job=self.job,
            tallies=tuple(total.total() for total in self._totals),
            goal=self.goal,
            replica_ranges=join_ranges(ranges),
            backend=join_backends(backends),
            seconds=seconds,
            ended_by=ended_by,
            batch=self._largest_batch,
            joint_sums=self._joint_sums,
            busy_seconds=None if self._earlier else self._busy_seconds,
        )

    def drive(self, pool: Pool, tick: Callable[[], bool], progress: Progress | None) -> str:
        """Simulate until something ends the run, and return what that was.

        `tick` is called often, and interrupts the run by returning True.
        """
        began = time.perf_counter()
        queue: deque[_QueuedBatch] = deque()
        while True:
            ended_by = self._check_goal()
            if ended_by:
                return ended_by
            next_stop = self._next_stop()
            self._fill_queue(queue, pool, next_stop)
            self._collect_oldest(queue, pool)
            self._seconds = time.perf_counter() - began
            self.acceptance.check_batch(*pool.recent_attempts, self._seconds, pool.under_way)
            if progress:
                done = min(self.done + pool.under_way, next_stop)
                progress(done, self._expected_end(done, next_stop))
            if self.done < self.goal.replicas and tick():
                return "interrupt"
            if self.done < next_stop and self._seconds >= self._seconds_allowed:
                return "time"

    def _next_stop(self) -> int:
        """The count of replicas at which the run ends, or its precision is next checked."""
        if self.goal.next_check:
            return min(self.goal.next_check, self.goal.replicas)
        return self.goal.replicas

    def _fill_queue(self, queue: deque[_QueuedBatch], pool: Pool, next_stop: int) -> None:
        target = self.goal.target
        has_time_limit = bool(target and target.seconds)
        handed_out = self.done + sum(batch.replicas for batch in queue)
        while handed_out < next_stop and len(queue) < pool.batches_ahead * pool.workers:
            new_replicas = handed_out - self._saved_replicas
            size = pool.next_size(next_stop - handed_out, len(queue))
            if has_time_limit and not pool.in_lockstep:  # the batches start small, so that some finish in time
                size = min(size, new_replicas + 1)
            first = self._first_new_replica + new_replicas
            queue.append(_QueuedBatch(size, pool.submit(range(first, first + size))))
            handed_out += size

    def _collect_oldest(self, queue: deque[_QueuedBatch], pool: Pool) -> None:
        """Wait briefly for the oldest batch, and add it to the totals if it is ready."""
        if not queue:  # no worker is there yet
            time.sleep(_POLL_SECONDS)
            return
        finished = queue[0].collect(_POLL_SECONDS)
        if finished is None:
            return
        if self.done == self._saved_replicas and finished.tallies[0].keep == Keep.SIZES:
            require_room_for_sizes(self.job, self.goal.replicas, finished.tallies)
        joint_sums = finished.joint.sums
        if self.done:
            joint_sums = JointSums.combine([self._joint_sums, joint_sums])
        self.done += queue.popleft().replicas
        self._joint_sums = joint_sums
        self._backend = pool.backend
        self._busy_seconds += finished.busy_seconds
        self._largest_batch = largest_batch([self._largest_batch, finished.batch])
        for total, tally in zip(self._totals, finished.tallies, strict=True):
            total.add(tally)

    @property
    def _seconds_allowed(self) -> float:
        has_new_result = self.done > self._saved_replicas
        return self.deadline.seconds_to_simulate(has_new_result, self._seconds)

    def _expected_end(self, done: float, next_stop: int) -> int:
        """The next stop, or what the time limit allows at the speed so far, if that is less."""
        new_replicas = done - self._saved_replicas
        allowed = self._seconds_allowed
        if new_replicas <= 0 or allowed == math.inf:
            return next_stop
        in_time = self._saved_replicas + new_replicas * max(allowed / self._seconds, 1)
        return min(next_stop, math.ceil(in_time))

    def _check_goal(self) -> str | None:
        """Return why the run is complete, if it is. If its precision falls short, set the next check."""
        goal = self.goal
        is_check_due = goal.next_check and self.done >= self._next_stop() and self.done > 1
        if goal.target and is_check_due:
            needed = replicas_needed(self.record("checkpoint"), goal.target)
            if needed == self.done:
                return "precision"
            if self.done >= goal.next_check:
                self.goal = replace(goal, next_check=needed)
        if self.done >= goal.replicas:
            return "replicas"
        return None
