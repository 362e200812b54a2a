"""Runs a tape in the compiled code of kernels/solver/machine.cpp."""

import contextlib
import ctypes
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats
from gpucoag.errors import BackendUnavailableError, inform
from gpucoag.native.compiler import Compiler, built_meanwhile, find_compiler, load_library
from gpucoag.native.sources import expanded
from gpucoag.tape.machine import Machine, ReverseSweep, Sweep
from gpucoag.tape.program import Program
from gpucoag.tape.steps import ALL_SO_FAR, FILL, FINITE, FUNCTIONS, NEGLIGIBLE, TABLE_CODES, MapStep, Stage, Step
from gpucoag.tape.tape import Tape, Vector, aligned_zeros

# Unlike the engines, the solver need not give the same bits everywhere.
_FASTER_FLAGS = ("-ffp-contract=fast", "-fno-trapping-math", "-Wno-psabi")
_LANES = 4  # derivatives that go through the steps at once, as a `Four` in C++
_ARGUMENTS = ("first", "second", "third")

_MAP_CODES = (
    *("DIAGONAL", "MULTIPLE", "COLUMNS", "ROWS", "SPARSE", "RAGGED_ROWS", "RAGGED_COLUMNS"),
    *("WITH_SMALLER", "MEETINGS", "ARRIVALS_OF_DENSITY", "ARRIVALS_OF_RATES"),
)
_BY_ENTRY = {function.code: function.cpp for function in (*FUNCTIONS.values(), FINITE)}
_CODES = {
    code: number for number, code in enumerate((*_MAP_CODES, *_BY_ENTRY, *TABLE_CODES, FILL.code, ALL_SO_FAR.code))
}


@functools.cache
def source() -> str:
    """Returns the whole C++ source, with a case for each operation of a formula."""
    codes = f"enum Code {{ {', '.join(_CODES)} }};\n"
    codes += f"constexpr double NEGLIGIBLE = {NEGLIGIBLE};\n"
    codes += f"constexpr int MOST_SLOTS = {limits.MAX_CLASSES};\n"
    parameters = ", ".join(f"double {name}" for name in _ARGUMENTS)
    cases = []
    for code, cpp in _BY_ENTRY.items():
        function = f"[]({parameters}) INLINE_LAMBDA -> double {{ return {cpp.format(*_ARGUMENTS)}; }}"
        cases.append(f"    case {code}: return for_each_entry(step, values, {function});\n")
    return expanded("solver/machine.cpp", {"codes.h": codes, "operations.h": "".join(cases)})


def find_library() -> ctypes.CDLL | None:
    """Returns the compiled code, which is built on first use; None if this machine cannot build it."""
    try:
        return _library_of(find_compiler())
    except BackendUnavailableError as error:
        _tell_once(str(error))
        return None


def library_built_meanwhile() -> contextlib.AbstractContextManager[None]:
    """Returns a context beside which the code is compiled, for a solve within it."""
    try:
        compiler = find_compiler()
    except BackendUnavailableError:  # `find_library` will say so
        return contextlib.nullcontext()
    return built_meanwhile(_with_faster_flags(compiler), source(), source)


def _with_faster_flags(compiler: Compiler) -> Compiler:
    return replace(compiler, flags=(*compiler.flags, *_FASTER_FLAGS))


@functools.cache
def _tell_once(reason: str) -> None:
    inform(f"The solver runs in NumPy, which is much slower than its compiled form. {reason}")


@functools.cache
def _library_of(compiler: Compiler) -> ctypes.CDLL | None:
    try:
        library = load_library(_with_faster_flags(compiler), source(), source)
    except BackendUnavailableError as error:  # it is not tried again for each solve
        _tell_once(str(error))
        return None
    pointer = ctypes.c_void_p
    library.prepare.argtypes = [pointer, pointer, ctypes.c_int64]
    library.forward.argtypes = [pointer, ctypes.c_double]
    library.backward.argtypes = [pointer, pointer, pointer, ctypes.c_int64]
    library.by_table.argtypes = [pointer, pointer, ctypes.c_int64, pointer]
    for function in (library.prepare, library.forward, library.backward, library.by_table):
        function.restype = None
    return library


class _Steps(ctypes.Structure):
    """A list of steps or of seeds, as the compiled code takes it."""

    _fields_ = (("first", ctypes.c_void_p), ("count", ctypes.c_int64))


class _Sweep(ctypes.Structure):
    """The members of `Sweep` in machine.cpp, in their order there."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("values", "patterns", "tangents")),
        ("tangent_count", ctypes.c_int64),
        *((name, _Steps) for name in ("in_time", "in_state", "for_slopes", "linear", "seeds")),
        *((name, ctypes.c_int64) for name in ("time", "input", "input_length", "output", "output_length")),
        *((name, ctypes.c_int64) for name in ("input_tangent", "output_tangent", "row_count")),
        *((name, ctypes.c_void_p) for name in ("inputs", "outputs")),
    )


def _members(step: Step) -> tuple[int, ...]:
    """Returns the members of a `Step` in C++."""
    if isinstance(step, MapStep):
        linear_map = step.map
        addresses = (step.target, step.source, step.coefficients, linear_map.pattern)
        return (_CODES[linear_map.code], *addresses, linear_map.target_length, linear_map.source_length)
    first, second, third = (step.arguments * len(_ARGUMENTS))[: len(_ARGUMENTS)]  # any valid address serves as a spare
    if step.table is not None:
        third = step.table
    return (_CODES[step.function.code], step.target, first, second, third, step.length, step.table_slopes)


class CompiledMachine(Machine):
    """Describes a tape to the compiled code, and keeps alive the arrays that this points to."""

    def __init__(self, tape: Tape, library: ctypes.CDLL) -> None:
        super().__init__(tape)
        self.library = library
        self.tangents = aligned_zeros(_LANES * tape.tangent_count)
        self._patterns = tape.patterns()
        self._arrays: list[np.ndarray] = []
        self._by_stage = {stage: self.steps(steps) for stage, steps in tape.steps.items()}
        constants = self._by_stage[Stage.CONSTANT]
        only_values = _Sweep(values=self.values.ctypes.data, patterns=self._patterns.ctypes.data)
        library.prepare(ctypes.addressof(only_values), constants.first, constants.count)

    def _kept(self, rows: Sequence[tuple[int, ...]]) -> _Steps:
        self._arrays.append(np.array(rows, dtype=np.int64))
        return _Steps(self._arrays[-1].ctypes.data, len(rows))

    def steps(self, steps: Sequence[Step]) -> _Steps:
        return self._kept([_members(step) for step in steps])

    def described(self, program: Program) -> _Sweep:
        """Returns a program for the compiled code. Its steps for values are the first ones of the tape's."""
        tape = self.tape
        return _Sweep(
            values=self.values.ctypes.data,
            patterns=self._patterns.ctypes.data,
            tangents=self.tangents.ctypes.data,
            tangent_count=tape.tangent_count,
            in_time=self._by_stage[Stage.TIME],
            in_state=_Steps(self._by_stage[Stage.STATE].first, len(program.in_state)),
            for_slopes=_Steps(self._by_stage[Stage.SLOPE].first, len(program.for_slopes)),
            linear=self.steps(program.linear),
            seeds=self._kept(program.seeds),
            time=tape.time.address,
            input=tape.state.address,
            input_length=tape.state.length,
            output=program.output.address,
            output_length=program.output.length,
            input_tangent=tape.state.tangent,
            output_tangent=program.output.tangent,
        )

    def sweep(self, program: Program, row_count: int) -> Sweep:
        return _CompiledSweep(self, program, row_count)

    def reverse_sweep(self, program: Program, row_count: int) -> ReverseSweep:
        return _CompiledReverseSweep(self, program, row_count)


class _CompiledSweep(Sweep):
    def __init__(self, machine: CompiledMachine, program: Program, row_count: int) -> None:
        super().__init__(program, row_count)
        self._machine = machine
        self._described = machine.described(program)
        self._described.row_count = row_count
        self._described.inputs = self.inputs.ctypes.data
        self._described.outputs = self.outputs.ctypes.data
        self._address = ctypes.addressof(self._described)
        self._forward = machine.library.forward

    def forward(self, time: float) -> None:
        self._forward(self._address, time)


class _CompiledReverseSweep(ReverseSweep):
    def __init__(self, machine: CompiledMachine, program: Program, row_count: int) -> None:
        super().__init__(program, row_count)
        self._machine = machine
        self._described = machine.described(program)
        self._address = ctypes.addressof(self._described)
        self._arguments = (self._address, self.weights.ctypes.data, self.slopes.ctypes.data, len(self.slopes))
        self._steps_of_table: dict[int, list[tuple[int, int]]] = {}

    def backward(self) -> None:
        self._machine.library.backward(*self._arguments)

    def slopes_by(self, vector: Vector) -> Floats:
        assert vector.tangent is not None
        return self._machine.tangents[vector.tangent : vector.tangent + vector.length]

    def add_slopes_by_table(self, table: Vector, slopes: Floats) -> None:
        assert slopes.shape == (table.length,)
        assert slopes.flags.c_contiguous
        machine = self._machine
        if table.address not in self._steps_of_table:
            users = [step for step in self.program.linear if step.coefficients == table.address]
            self._steps_of_table[table.address] = [(machine.steps([step]).first, step.source_value) for step in users]
        for step, source_value in self._steps_of_table[table.address]:
            machine.library.by_table(self._address, step, source_value, slopes.ctypes.data)
