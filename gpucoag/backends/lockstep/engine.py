"""The NumPy backend and its engine, which sizes batches by their memory."""

import math

import numpy as np

from gpucoag.backends import machine
from gpucoag.backends.collector import Collector
from gpucoag.backends.engine import Backend, Engine, Pulse
from gpucoag.backends.heap import HeapShape
from gpucoag.backends.layout import WORD_BYTES
from gpucoag.backends.lockstep.exact.replica import ExactBatch
from gpucoag.backends.lockstep.replica import Batch
from gpucoag.backends.values import HostValues
from gpucoag.planning.plan import Plan
from gpucoag.results.kept_counts import Keep
from gpucoag.results.tally import REJECTIONS

_STATE_BYTES = 2**28  # of a batch
_MOST_REPLICAS = 8192
_LEAST_FOR_TIMING = 1024  # with fewer replicas, the cost of NumPy's calls outweighs their work
_STEPS_PER_PULSE = 16
_RECORD_ROOM = 8  # relative to the compiled code: each class keeps the pages it once needed, in a pool that doubles
_PASS_ROOM = 8  # the copies of each record's fields and slopes that a pass or an output holds at once


class NumpyBackend(Backend):
    name = "numpy"
    workers = 1

    def describe(self) -> str:
        return f"{machine.processor_name()}, NumPy {np.__version__}"

    def engine(self, plan: Plan, worker: int = 0) -> "NumpyEngine":
        # Buckets are few, and a batch that outgrew them would start again. It is often the whole run.
        while plan.exact and plan.enlarged:
            plan = plan.enlarged
        return NumpyEngine(plan)


class NumpyEngine(Engine):
    @property
    def least_for_timing(self) -> int:
        return min(_LEAST_FOR_TIMING, self.most_replicas)

    @property
    def replica_bytes(self) -> int:
        plan = self.plan
        slots = plan.dense + plan.borrowed
        count_words = slots * plan.labels
        tree_words = plan.trees * HeapShape.for_thread(slots).nodes * plan.bases
        borrowing_words = 2 * plan.borrowed  # the sizes, and the stack of free slots
        record_words = self._exact_record_words if plan.exact else _RECORD_ROOM * plan.record_words
        page_table_words = slots * plan.pages // 4  # its entries have half a word, and its pages are twice as long
        return WORD_BYTES * (count_words + tree_words + borrowing_words + record_words + page_table_words)

    @property
    def _exact_record_words(self) -> int:
        """The pool of a replica's exact records, and the copies that a pass makes of them."""
        plan = self.plan
        dynamics = plan.scheme.dynamics
        record = len(plan.scheme.sides) * dynamics.fields.count
        slopes = len(dynamics.drifts) * (1 + len(plan.model.feedback.variables))
        particles = math.ceil(min(plan.reach.particles, 2 * plan.model.particles))
        pool = 2 * plan.pages * plan.slots.records.page * record
        return pool + particles * (_RECORD_ROOM * record + _PASS_ROOM * (record + slopes))

    @property
    def batch_size(self) -> int:
        return max(1, min(_STATE_BYTES // self.replica_bytes, self.most_replicas, _MOST_REPLICAS))

    def _has_room(self, replicas: int) -> bool:
        return self.replica_bytes * replicas < machine.REPLICA_SHARE * machine.available_memory()

    def _simulate(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> Collector[HostValues]:
        batch_type = ExactBatch if self.plan.exact else Batch
        batch = batch_type(self.plan, seed, replicas, keep)
        events = batch.collector.events
        steps = 0
        with np.errstate(all="ignore"):  # a rate of zero gives an infinite wait
            while not batch.is_finished:
                batch.step()
                steps += 1
                if steps % _STEPS_PER_PULSE == 0:
                    pulse(batch.progress(), int(events.sum()), int(events[:, REJECTIONS].sum()))
        return batch.collector
