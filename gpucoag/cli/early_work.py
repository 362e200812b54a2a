"""Work that a command will need later, and does while it would otherwise wait or leave a core idle."""

import contextlib
import importlib
from collections.abc import Iterator

from gpucoag import stages
from gpucoag.tape.compiled import library_built_meanwhile


@contextlib.contextmanager
def solver_prepared_meanwhile() -> Iterator[None]:
    """Compiles the solver beside the block, if no build of it is in the cache."""
    with library_built_meanwhile(), stages.watched_by(_import_stepper_while_compiling):
        yield


def _import_stepper_while_compiling(stage: str) -> None:
    """SciPy's integrators take half a second to import, which costs nothing during the wait for a compiler."""
    if stage == stages.COMPILING:
        importlib.import_module("gpucoag.solving.lsoda")
