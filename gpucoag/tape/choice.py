"""The machine that runs a tape here."""

from gpucoag.tape.compiled import CompiledMachine, find_library
from gpucoag.tape.machine import Machine
from gpucoag.tape.plain import PlainMachine
from gpucoag.tape.tape import Tape


def machine_for(tape: Tape) -> Machine:
    """Returns the compiled machine, or the plain one if there is no compiler."""
    library = find_library()
    if library is None:
        return PlainMachine(tape)
    return CompiledMachine(tape, library)
