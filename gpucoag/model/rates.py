"""A model's rate laws, which are brought into their working form only when they are needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gpucoag.model.law_splitter import LawSplitter
from gpucoag.model.processes.process import Process
from gpucoag.model.rate_law import RateLaw
from gpucoag.sizes.start import Start
from gpucoag.units.message_units import MessageUnits


@dataclass(frozen=True, eq=False, kw_only=True)
class Rates:
    """The kernel and the processes, at one set of parameters and on one grid.

    The laws as they were typed hold at any values. Splitting them probes the rates, and so waits for their first use.

    Attributes:
        start: It supplies the parameters and the grid.
        make_splitter: It finds the typical values from the start and the sources.
        units: Those of the processes' messages.
        ignores_composition: Whether every particle has the rates of the typical composition.
    """

    typed_kernel_law: RateLaw
    typed_processes: tuple[Process, ...]
    start: Start
    make_splitter: Callable[[Start, Sequence[Process]], LawSplitter]
    units: MessageUnits
    ignores_composition: bool = False

    @cached_property
    def kernel_law(self) -> RateLaw:
        return self._working_law(self.typed_kernel_law, is_kernel=True)

    @cached_property
    def processes(self) -> tuple[Process, ...]:
        return tuple(
            replace(process, law=self._working_law(process.law), units=self.units)
            for process in self._processes_on_grid
        )

    def check(self) -> None:
        """Splits every law at once, so that one which cannot be posed is refused before its first use."""
        _ = self.kernel_law, self.processes

    @cached_property
    def _processes_on_grid(self) -> list[Process]:
        return [process.on(self.start.mixture.space) for process in self.typed_processes]

    @cached_property
    def _splitter(self) -> LawSplitter:
        return self.make_splitter(self.start, self._processes_on_grid)

    def _working_law(self, typed: RateLaw, is_kernel: bool = False) -> RateLaw:
        law = self._splitter.split(typed, is_kernel=is_kernel)
        return law.with_typical_composition() if self.ignores_composition else law
