"""The requests of one call, which the calling thread and the workers' threads share out among themselves."""

import math
import threading
from collections import deque
from collections.abc import Sequence

from gpucoag.calling.evaluator import Outcome, Request

_CHUNK_SECONDS = 0.1  # a worker takes so much work at once, beside which the wait for the next costs little
_CHUNKS_LEFT = 2  # for each process at least, so that all end together
_WAKE_SECONDS = 0.2  # Windows lets Ctrl-C through only between waits


class Batch:
    """Hands out requests by their places, and gathers what comes of them.

    Attributes:
        seconds_per_request: An estimate, which sizes the chunks.
        error: What stopped the whole batch in a worker, or None.
    """

    def __init__(self, requests: Sequence[Request], process_count: int) -> None:
        self.requests = requests
        self.seconds_per_request = math.inf
        self.error: BaseException | None = None
        self._process_count = process_count
        self._waiting = deque(range(len(requests)))
        self._outcomes: dict[int, Outcome] = {}
        self._changed = threading.Condition()

    @property
    def waiting_count(self) -> int:
        return len(self._waiting)

    def take_chunk(self) -> list[int]:
        """Returns the places of a worker's next requests, or none if all are taken."""
        with self._changed:
            fair_share = len(self._waiting) / (_CHUNKS_LEFT * self._process_count)
            count = math.ceil(min(_CHUNK_SECONDS / self.seconds_per_request, fair_share))
            return [self._waiting.popleft() for _ in range(min(max(count, 1), len(self._waiting)))]

    def take_one_or_wait(self) -> int | None:
        """Returns the place of the caller's next request, or None once the batch is over.

        While workers have the last requests it waits, since one that dies gives some back.
        """
        with self._changed:
            while not self._waiting and not self.error and len(self._outcomes) < len(self.requests):
                self._changed.wait(_WAKE_SECONDS)
            return self._waiting.popleft() if self._waiting and not self.error else None

    def give_back(self, places: Sequence[int]) -> None:
        with self._changed:
            if not self.error:
                self._waiting.extend(places)
            self._changed.notify_all()

    def finish(self, place: int, outcome: Outcome) -> None:
        with self._changed:
            self._outcomes[place] = outcome
            self._changed.notify_all()

    def abandon(self, error: BaseException) -> None:
        with self._changed:
            self.error = error
            self._waiting.clear()
            self._changed.notify_all()

    def outcomes(self) -> list[Outcome]:
        """Returns them in the order of the requests."""
        if self.error:
            raise self.error
        return [self._outcomes[place] for place in range(len(self.requests))]
