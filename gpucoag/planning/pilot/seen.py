"""The states that the pilot has seen, by bucket, and how they are scaled to other sizes."""

from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.planning.exact.buckets import Buckets
from gpucoag.planning.exact.records import sizes_of
from gpucoag.planning.pilot.simulation import Course
from gpucoag.sizes.shape import sphere_areas

_ORDINARY = 24  # states of each bucket, beside those with the least and the most of a field
_PROBES = 20  # beside those too
_LITTLE_GROWTH = 4  # about the most by which the state of a near bucket is scaled up
_NEAR = 2  # buckets on either side, whose states a bucket takes too; that is a doubling of the size


class SeenStates:
    """The particles and the feedback of a pilot's course.

    Attributes:
        times: Those at which the feedback is known.
        feedback: By name, its values at those times.
    """

    def __init__(self, course: Course, buckets: Buckets) -> None:
        self._fields = course.dynamics.fields
        states = [course.start]
        for step in course.steps:
            states += [step.middle, step.last]
        self.times = np.array([state.moment.time for state in states])
        self.feedback = {
            name: np.array([state.moment.feedback[name] for state in states])
            for name in course.dynamics.model.feedback.names
        }
        # A particle that has just merged is left out. If its properties are stiff, a run hardly ever draws it so.
        samples = [course.entering, *(step.middle.particles for step in course.steps)]
        records = np.concatenate([particles.records for particles in samples])
        slots = buckets.slots_of(sizes_of(self._fields, records))
        is_within = (slots > 0) & (slots < buckets.classes.slots)
        self._records = records[is_within]
        self._slots = slots[is_within]
        self._all_slots = np.arange(1, buckets.classes.slots)

    @cached_property
    def slots(self) -> Ints:
        """The buckets in which there were any, in ascending order."""
        return np.unique(self._slots)

    @cached_property
    def candidates(self) -> Floats:
        """Some records of each of those buckets, by bucket, candidate and field."""
        chosen = []
        for slot in self.slots:
            rows = np.flatnonzero(self._slots == slot)
            chosen.append(self._sample(rows, _ORDINARY))
        return np.asarray(self._records[np.array(chosen)])

    @cached_property
    def probes(self) -> Floats:
        """Some records of all sizes and kinds."""
        count = len(self.slots)
        buckets = np.linspace(0, count - 1, _PROBES).astype(np.int64)
        ordinary = self.candidates[buckets, -1 - np.arange(_PROBES) % (2 * len(self._fields.names))]
        return np.concatenate([ordinary, self._records[self._sample(np.arange(len(self._records)), ordinary=0)]])

    def _sample(self, rows: Ints, ordinary: int) -> Ints:
        """Returns so many of these rows, evenly spaced, and then those with the least and the most of each field."""
        shapes = self._shapes[rows]
        spaced = np.linspace(0, len(rows) - 1, ordinary).astype(np.int64)
        return np.asarray(rows[np.concatenate([spaced, shapes.argmin(axis=0), shapes.argmax(axis=0)])])

    @cached_property
    def _shapes(self) -> Floats:
        """The amounts and the properties of all records, apart from their sizes. Rounding alone does not part two."""
        fields = self._fields
        shapes = self.scaled(self._records, np.ones(1))[:, : len(fields.names)]
        if fields.area is not None:
            shapes[:, fields.area] = self._records[:, fields.area] / sphere_areas(sizes_of(fields, self._records))
        mantissas, exponents = np.frexp(shapes)
        return np.asarray(np.ldexp(mantissas.astype(np.float32).astype(np.float64), exponents))

    @cached_property
    def neighbours(self) -> Ints:
        """For each bucket from slot 1 on, the places in `slots` whose states it takes. Some places are repeated."""
        distances = np.abs(self._all_slots[:, None] - self.slots)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, : 2 * _NEAR + 1]
        their_distances = np.take_along_axis(distances, nearest, axis=1)
        return np.where(their_distances <= their_distances[:, :1] + _NEAR, nearest, nearest[:, :1])

    def scaled(self, records: Floats, sizes: Floats) -> Floats:
        """Returns the records as they would be at these sizes, which broadcast against them."""
        fields = self._fields
        ratios = sizes / sizes_of(fields, records)
        scaled = records * ratios[..., None] ** self._exponents
        if fields.area is not None:
            # An aggregate that grows a little keeps its number of primaries, since larger ones were seen too.
            areas = scaled[..., fields.area] / np.cbrt(np.clip(ratios, 1, _LITTLE_GROWTH))
            scaled[..., fields.area] = np.maximum(areas, sphere_areas(sizes))
        return np.asarray(scaled)

    @cached_property
    def _exponents(self) -> Floats:
        """By field, the power of the size that it goes as. That of a charge may be 0, and that of an age 1."""
        fields = self._fields
        exponents = np.ones(fields.count)
        log_sizes = np.log(sizes_of(fields, self._records))
        for place in range(fields.amounts, len(fields.names)):
            magnitudes = np.abs(self._records[:, place])
            rows = np.flatnonzero(magnitudes > 0)
            if place != fields.area and len(rows) and np.ptp(self._slots[rows]):
                slope, _ = np.polyfit(log_sizes[rows], np.log(magnitudes[rows]), 1)
                exponents[place] = round(float(np.clip(slope, 0, 1)), 2)
        return exponents
