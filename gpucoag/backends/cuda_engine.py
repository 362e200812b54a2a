"""Runs one plan's batches on one GPU: their size and layout, and what happens when memory runs out."""

import math
import time
from concurrent.futures import Future

from gpucoag.backends import background
from gpucoag.backends.card import Card, DeviceMemoryError
from gpucoag.backends.collector import Collector
from gpucoag.backends.device_code import DeviceCode
from gpucoag.backends.engine import Engine, Finished, Pulse, Simulated, Speed, tally_bytes
from gpucoag.backends.heap import WARP
from gpucoag.backends.layout import Layout, Team
from gpucoag.backends.occupancy import THREADS, USUAL_THREADS, WARPS, Occupancy, Trial
from gpucoag.backends.values import BatchValues
from gpucoag.errors import BackendUnavailableError, DeviceError
from gpucoag.planning.plan import Plan
from gpucoag.results.kept_counts import Keep

MOST_REPLICAS = 2**17
MEMORY_SHARE = 0.8
BATCH_SECONDS = 4.0  # an interruption loses the batch under way
_MOST_REPLICA_BYTES = 8 * 2**31  # the device code counts a replica's words in 32 bits


class _TooSlowError(Exception):
    """Threads have taken longer than warps would."""


class CudaEngine(Engine):
    """Counts do not depend on the layout, so it may change between batches.

    A *wave* is the replicas that fill the card at one occupancy.
    """

    def __init__(self, plan: Plan, card: Card, layout: str) -> None:
        super().__init__(plan)
        self._card = card
        self._layout = layout
        self._occupancy = USUAL_THREADS if layout == "thread" else WARPS
        self._waves = 1  # in a batch
        self._challenger: Occupancy | None = None  # threads that led at the start, and must yet win over whole replicas
        self._ceiling = MOST_REPLICAS  # falls if memory runs out
        self._codes: dict[Team, DeviceCode] = {}
        self._trials = card.trials_of(self._code().source)
        self._free_bytes = card.free_bytes()
        if not (self._fitting_replicas() > 0 and self._has_room(1)):
            raise BackendUnavailableError(
                f"Device {card.number} has too little free memory for a replica and its tally "
                f"({(self.replica_bytes + tally_bytes(plan)) / 1e6:,.0f} MB)."
            )

    @property
    def team(self) -> Team:
        return self._occupancy.team

    def _code(self) -> DeviceCode:
        """Returns the code for the present team and plan. An enlarged plan has other tables and deeper trees."""
        code = self._codes.get(self.team)
        if code is None or code.layout.plan is not self.plan:
            code = self._codes[self.team] = DeviceCode(self._card, Layout(self.plan, self.team))
        return code

    def _wave(self, occupancy: Occupancy) -> int:
        return self._card.multiprocessors * occupancy.per_multiprocessor

    @property
    def replica_bytes(self) -> int:
        return Layout(self.plan, self.team).replica_bytes

    def _fitting_replicas(self) -> int:
        # The values of the batch before are still there while the host tallies them.
        value_bytes = 2 * 8 * math.prod(self.plan.value_shape)
        fitting = int(MEMORY_SHARE * self._free_bytes - tally_bytes(self.plan)) // (self.replica_bytes + value_bytes)
        if self.team == "thread":
            return fitting // WARP * WARP
        return fitting

    def _has_room(self, replicas: int) -> bool:
        # A batch that does not fit the memory is cut into pieces.
        return self.replica_bytes < _MOST_REPLICA_BYTES

    @property
    def capacity(self) -> int:
        return max(1, min(self._fitting_replicas(), self._ceiling))

    @property
    def batch_size(self) -> int:
        wanted = self._waves * self._wave(self._occupancy)
        if self._challenger:
            wanted += self._wave(self._challenger)
        return min(wanted, self.capacity)

    @property
    def filling_replicas(self) -> int:
        return min(self._wave(WARPS), self.capacity)

    @property
    def least_for_timing(self) -> int:
        return self.filling_replicas

    def speed(self, seed: int, replicas: int) -> Speed:
        """One trial of an occupancy serves every job of this process that has the same source."""
        at_once = min(replicas, self._wave(self._occupancy), self.capacity)
        particles = self.plan.model.particles
        trials = self._trials.by_occupancy
        if self._occupancy not in trials:
            try:
                trials[self._occupancy] = Trial(self.probe(seed, at_once), at_once, particles)
            finally:
                self._card.give_back_memory()
        return trials[self._occupancy].scaled(at_once, particles)

    def prepare(self, seed: int, replicas: int) -> None:
        """Takes the occupancy that makes the most attempts a second, of those whose wave takes only seconds."""
        candidates = self._candidates(replicas)
        if len(candidates) < 2:
            return
        paces: dict[Occupancy, float] = {}
        for occupancy in candidates:
            self._occupancy = occupancy
            if paces and self._fitting_replicas() <= 0:
                continue
            speed = self.speed(seed, replicas)
            seconds = speed.seconds_for(min(replicas, self.batch_size))
            if not paces or seconds <= 2 * BATCH_SECONDS:
                paces[occupancy] = speed.attempts_per_second
        self._occupancy = max(paces, key=paces.__getitem__)
        if self.team == "thread" and WARPS in candidates:  # threads slow down more as a run goes on
            self._challenger = self._occupancy
            self._occupancy = WARPS

    def _candidates(self, replicas: int) -> list[Occupancy]:
        # If each replica has a warp at once, a thread alone is several times slower than that.
        if replicas <= self._wave(WARPS) or self._layout == "warp" or self._trials.have_threads_lost:
            return [self._occupancy]
        candidates = [WARPS] if self._layout == "auto" else []
        for occupancy in THREADS:
            candidates.append(occupancy)
            if self._wave(occupancy) >= replicas:
                break
        return candidates

    def clock(self) -> float:
        """A batch has the device to itself from its first launch to its last, while the host's thread mostly waits."""
        return time.perf_counter()

    def release(self) -> None:
        self._codes.clear()
        self._card.give_back_memory()

    def run(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> Future[Finished]:
        """Returns once the card is free for the next batch, while the host still tallies this one."""
        challenger = self._challenger
        if challenger and len(replicas) - self._wave(WARPS) >= self._wave(challenger) / 4:
            pieces = self._settle_layout(challenger, seed, replicas, keep, pulse)
        else:
            began = time.perf_counter()
            pieces = self._run_in_pieces(seed, replicas, keep, pulse)
            self._choose_waves(len(replicas), time.perf_counter() - began)
        return background.start(lambda: Finished.of_pieces([piece.result() for piece in pieces]))

    def _choose_waves(self, replicas: int, seconds: float) -> None:
        """Warps wait their turn at no cost, so a batch may hold several waves."""
        if self._occupancy == WARPS and not self._challenger and replicas >= self._wave(WARPS):
            seconds_for_wave = seconds * self._wave(WARPS) / replicas
            self._waves = max(1, int(BATCH_SECONDS / 2 / max(seconds_for_wave, 1e-6)))

    def _settle_layout(
        self, threads: Occupancy, seed: int, replicas: range, keep: Keep, pulse: Pulse
    ) -> list[Future[Finished]]:
        """Warps take one wave. Threads take the rest, and keep the job unless they need longer for each replica."""
        wave = replicas[: self._wave(WARPS)]
        others = replicas[len(wave) :]
        began = time.perf_counter()
        pieces = self._run_in_pieces(seed, wave, keep, pulse)
        seconds = time.perf_counter() - began
        deadline = began + seconds * len(replicas) / len(wave)

        def others_pulse(progress: float, attempts: int, rejections: int) -> None:
            pulse(len(wave) + progress, attempts, rejections)
            if self.team == "thread" and time.perf_counter() > deadline:
                raise _TooSlowError

        self._challenger = None
        self._occupancy = threads
        try:
            return pieces + self._run_in_pieces(seed, others, keep, others_pulse)
        except _TooSlowError:
            self._trials.have_threads_lost = True
        self._occupancy = WARPS
        self._choose_waves(len(wave), seconds)
        return pieces + self._run_in_pieces(seed, others, keep, others_pulse)

    def _run_in_pieces(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> list[Future[Finished]]:
        """Runs a batch in pieces, which get smaller if memory runs out."""
        pieces = []
        done = 0

        def piece_pulse(progress: float, attempts: int, rejections: int) -> None:
            pulse(done + progress, attempts, rejections)

        while done < len(replicas):
            piece = self._next_piece(replicas[done : done + self._ceiling], keep)
            try:
                pieces.append(self._tally_later(self._collect(seed, piece, keep, piece_pulse)))
                done += len(piece)
            except DeviceMemoryError as error:
                if len(piece) == 1:
                    raise DeviceError(f"Device {self._card.number} has no memory left for one replica.") from error
                self._ceiling = (len(piece) + 1) // 2
                self._card.give_back_memory()
        return pieces

    def _tally_later(self, simulated: Simulated) -> Future[Finished]:
        def tally() -> Finished:
            try:
                return Finished.of(simulated)
            finally:
                simulated.collector.values.release()

        return self._card.tally_later(tally)

    def _simulate(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> Collector[BatchValues]:
        code = self._code()
        return self._card.call(lambda: code.simulate(seed, replicas, keep, pulse))
