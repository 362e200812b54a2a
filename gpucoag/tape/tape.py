"""Records arithmetic on vectors, together with the linear steps that take derivatives through it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.tape.maps import Columns, Diagonal, LinearMap, Multiple, RaggedRows, Rows, Sparse
from gpucoag.tape.steps import FILL, FUNCTIONS, Function, FunctionStep, MapStep, Seed, Stage, Step

_ALIGNMENT = 8  # entries, which is a line of the cache


def aligned_zeros(count: int) -> Floats:
    """Returns an array that begins at a line of the cache, as the compiled code needs."""
    spacious = np.zeros(count + _ALIGNMENT)
    first = -(spacious.ctypes.data // spacious.itemsize) % _ALIGNMENT
    return spacious[first : first + count]


class Vector:
    """A result on a tape. Arithmetic on it records further steps, and one of length 1 stands for a scalar.

    Attributes:
        tangent: The address of its derivatives; None if it has none.
        is_weak: Whether the stepper's approximate Jacobian takes it as fixed.
    """

    __slots__ = ("address", "is_weak", "length", "stage", "tangent", "tape")
    __array_ufunc__ = None  # NumPy then leaves `array * vector` to this class

    def __init__(
        self, tape: "Tape", address: int, length: int, stage: Stage, tangent: int | None = None, is_weak: bool = False
    ) -> None:
        self.tape = tape
        self.address = address
        self.length = length
        self.stage = stage
        self.tangent = tangent
        self.is_weak = is_weak

    def __getitem__(self, places: int | slice) -> "Vector":
        """Returns a view of consecutive entries, or of one."""
        if isinstance(places, slice):
            first, end, _ = places.indices(self.length)
        else:
            first = places % self.length
            end = first + 1
        tangent = None if self.tangent is None else self.tangent + first
        return Vector(self.tape, self.address + first, max(end - first, 0), self.stage, tangent, self.is_weak)

    @property
    def frozen(self) -> "Vector":
        """The same values without derivatives."""
        return Vector(self.tape, self.address, self.length, self.stage)

    @property
    def for_slopes(self) -> "Vector":
        """The same values without derivatives. What follows from them is computed only where slopes are wanted."""
        stage = Stage.SLOPE if self.stage is Stage.STATE else self.stage
        return Vector(self.tape, self.address, self.length, stage)

    @property
    def weak(self) -> "Vector":
        """The same, for a coupling that is not stiff or does not fit into the bands of the Jacobian."""
        return Vector(self.tape, self.address, self.length, self.stage, self.tangent, is_weak=True)

    def __add__(self, other: "Operand") -> "Vector":
        return self.tape.with_slopes(self.tape.compute(FUNCTIONS["add"], self, other), [(self, 1.0), (other, 1.0)])

    def __sub__(self, other: "Operand") -> "Vector":
        return self.tape.with_slopes(self.tape.compute(FUNCTIONS["sub"], self, other), [(self, 1.0), (other, -1.0)])

    def __rsub__(self, other: "Operand") -> "Vector":
        return self.tape.with_slopes(self.tape.compute(FUNCTIONS["sub"], other, self), [(self, -1.0)])

    def __neg__(self) -> "Vector":
        return self.tape.with_slopes(self.tape.compute(FUNCTIONS["neg"], self), [(self, -1.0)])

    def __mul__(self, other: "Operand") -> "Vector":
        return self.tape.with_slopes(self.tape.compute(FUNCTIONS["mul"], self, other), [(self, other), (other, self)])

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: "Vector") -> "Vector":
        quotient = self.tape.compute(FUNCTIONS["div"], self, other)
        if self.tangent is None and other.tangent is None:
            return quotient
        inverse = self.tape.compute(FUNCTIONS["div"], 1.0, other.for_slopes)
        return self.tape.with_slopes(quotient, [(self, inverse), (other, -(inverse * quotient))])

    def __lt__(self, other: "Operand") -> "Vector":
        return self.tape.compute(FUNCTIONS["lt"], self, other)

    def __gt__(self, other: "Operand") -> "Vector":
        return self.tape.compute(FUNCTIONS["lt"], other, self)

    def where(self, if_true: "Operand", if_false: "Operand") -> "Vector":
        """Chooses by entry, where this vector is a truth value. The derivatives of both choices must be finite."""
        chosen = self.tape.compute(FUNCTIONS["where"], self, if_true, if_false)
        slopes: list[tuple[Operand, Operand]] = [(if_true, self)]
        if has_tangent(if_false):
            slopes.append((if_false, 1.0 - self.for_slopes))
        return self.tape.with_slopes(chosen, slopes)

    def dot(self, other: "Operand") -> "Vector":
        row = Rows(1, self.length)
        return self.tape.bilinear(row, self.tape.vector(other, self.length), self, swapped=row)


Operand = Vector | Floats | float


def has_tangent(operand: Operand) -> bool:
    return isinstance(operand, Vector) and operand.tangent is not None


class Mark(NamedTuple):
    """How many steps of each kind had been recorded at some point."""

    in_state: int
    for_slopes: int
    linear: int
    seeds: int


class Tape:
    """A function of the time and a state.

    Its steps compute the values. Its linear steps then take tangents from the state and the seeds to every result, or
    in reverse order and transposed, weights on a result back to the state and the seeds.
    """

    def __init__(self, state_length: int) -> None:
        self.value_count = 0
        self.tangent_count = 0
        self.steps: dict[Stage, list[Step]] = {stage: [] for stage in Stage}
        self.linear_steps: list[MapStep] = []
        self.seeds: list[Seed] = []
        self._constants: list[tuple[int, Floats | float]] = []
        self._patterns: list[Ints] = []
        self._pattern_count = 0
        self._numbers: dict[tuple[float, int], Vector] = {}
        self._filled: dict[tuple[int, int, Stage], Vector] = {}
        self.time = self._new(1, Stage.TIME)
        self.state = self._with_tangent(self._new(state_length, Stage.STATE))

    @property
    def mark(self) -> Mark:
        steps = self.steps
        return Mark(len(steps[Stage.STATE]), len(steps[Stage.SLOPE]), len(self.linear_steps), len(self.seeds))

    def new_values(self) -> Floats:
        """Returns an array for all the values, which has the constants in their places and NaN for the time."""
        values = aligned_zeros(self.value_count)
        for address, constant in self._constants:
            values[address : address + np.size(constant)] = constant
        values[self.time.address] = np.nan
        return values

    def patterns(self) -> np.ndarray:
        return np.concatenate([[0], *self._patterns], dtype=np.int32, casting="same_kind")[1:]

    def add_pattern(self, integers: Ints) -> int:
        """Keeps integers for the compiled code of a map, and returns where they begin."""
        self._patterns.append(integers)
        self._pattern_count += len(integers)
        return self._pattern_count - len(integers)

    def _new(self, length: int, stage: Stage) -> Vector:
        address = self.value_count
        self.value_count += length + -length % _ALIGNMENT
        return Vector(self, address, length, stage)

    def _with_tangent(self, value: Vector) -> Vector:
        tangent = self.tangent_count
        self.tangent_count += value.length
        return Vector(self, value.address, value.length, value.stage, tangent)

    def differentiable(self, vector: Vector) -> Vector:
        """Returns the vector with derivatives, which are 0 if it had none."""
        return vector if has_tangent(vector) else self._with_tangent(vector)

    def vector(self, operand: Operand, length: int = 1) -> Vector:
        """Returns an operand as a vector. A number is repeated so many times, and an array becomes a constant."""
        if isinstance(operand, Vector):
            return operand
        if isinstance(operand, np.ndarray) and operand.ndim:
            constant = self._new(operand.size, Stage.CONSTANT)
            self._constants.append((constant.address, operand.ravel()))
            return constant
        number = float(operand)
        if (number, length) not in self._numbers:
            self._numbers[number, length] = self.vector(np.full(length, number))
        return self._numbers[number, length]

    def widened(self, operand: Operand, length: int) -> Vector:
        """Returns the values of an operand with this length. A scalar is repeated."""
        vector = self.vector(operand, length)
        if vector.length == length:
            return vector
        key = (vector.address, length, vector.stage)
        if key not in self._filled:
            self._filled[key] = self._new(length, vector.stage)
            self.steps[vector.stage].append(FunctionStep(FILL, self._filled[key].address, (vector.address,), length))
        return self._filled[key]

    def compute(
        self, function: Function, *operands: Operand, table: Vector | None = None, table_slopes: int = 0
    ) -> Vector:
        """Records a function of each entry. The result has no derivatives."""
        lengths = {operand.length if isinstance(operand, Vector) else np.size(operand) for operand in operands}
        length = min(lengths - {1}, default=1)
        arguments = [self.widened(operand, length) for operand in operands]
        result = self._new(length, max(argument.stage for argument in arguments))
        addresses = tuple(argument.address for argument in arguments)
        table_address = table.address if table else None
        step = FunctionStep(function, result.address, addresses, length, table_address, table_slopes)
        self.steps[result.stage].append(step)
        return result

    def with_slopes(self, value: Vector, slopes: Sequence[tuple[Operand, Operand]]) -> Vector:
        """Returns these values with the derivatives that the chain rule gives.

        Args:
            slopes: Each operand that the values depend on, with their derivative by it, entry by entry.
        """
        active = [(source, slope) for source, slope in slopes if isinstance(source, Vector) and has_tangent(source)]
        if not active:
            return value
        if len(active) == 1:
            source, slope = active[0]
            if isinstance(slope, float) and slope == 1 and source.length == value.length:
                return Vector(self, value.address, value.length, value.stage, source.tangent, source.is_weak)

        result = self._with_tangent(value)
        length = value.length
        for source, slope in active:
            coefficients = self.vector(slope)
            if source.length != length:
                self._add_linear(Columns(length, 1), self.widened(coefficients, length), source, result)
            elif coefficients.length == length:
                self._add_linear(Diagonal(length, length), coefficients, source, result)
            else:
                self._add_linear(Multiple(length, length), coefficients, source, result)
        return result

    def seeded(self, vector: Vector, slopes: Mapping[int, Operand]) -> Vector:
        """Returns the vector with these further derivatives, by the row of their parameter."""
        if not slopes:
            return vector
        result = self._with_tangent(vector)
        self._add_linear(Multiple(vector.length, vector.length), self.vector(1.0), vector, result)
        assert result.tangent is not None
        for row, slope in slopes.items():
            if isinstance(slope, np.ndarray) and slope.ndim:
                (places,) = slope.nonzero()  # the node of a curve moves only a few classes
                if not len(places):
                    continue
                first = int(places[0])
                coefficients = self.vector(slope[first : places[-1] + 1])
            else:
                first = 0
                coefficients = self.widened(slope, vector.length)
            self.seeds.append(Seed(row, result.tangent + first, coefficients.address, coefficients.length))
        return result

    def _add_linear(self, linear_map: LinearMap, coefficients: Vector, source: Vector, target: Vector) -> None:
        if source.tangent is not None and target.tangent is not None:
            step = MapStep(
                linear_map, target.tangent, source.tangent, coefficients.address, source.address, source.is_weak
            )
            self.linear_steps.append(step)

    def _zeros(self, length: int, sources: Sequence[Vector]) -> Vector:
        """Returns a vector to which maps of these sources can be added."""
        result = self._new(length, max((source.stage for source in sources), default=Stage.CONSTANT))
        self.steps[result.stage].append(FunctionStep(FILL, result.address, (self.vector(0.0).address,), length))
        if any(map(has_tangent, sources)):
            return self._with_tangent(result)
        return result

    def _add_mapped(self, linear_map: LinearMap, coefficients: Vector, source: Vector, target: Vector) -> None:
        self.steps[target.stage].append(MapStep(linear_map, target.address, source.address, coefficients.address))
        self._add_linear(linear_map, coefficients, source, target)

    def linear(self, linear_map: LinearMap, coefficients: Vector, source: Vector) -> Vector:
        """Records a map whose coefficients count as fixed."""
        return self.sum_of_maps([Mapped(linear_map, coefficients, source)])

    def sum_of_maps(self, terms: Sequence["Mapped"]) -> Vector:
        """Records the sum of some maps, whose coefficients count as fixed. Shorter results add to its first entries."""
        operands = [operand for term in terms for operand in (term.coefficients.frozen, term.source)]
        result = self._zeros(max(term.map.target_length for term in terms), operands)
        for term in terms:
            self._add_mapped(*term, result)
        return result

    def bilinear(self, linear_map: LinearMap, coefficients: Vector, source: Vector, swapped: LinearMap) -> Vector:
        """Records a map whose coefficients vary too. `swapped` is the same map with the two in each other's role."""
        result = self._zeros(linear_map.target_length, [coefficients, source])
        self._add_mapped(linear_map, coefficients, source, result)
        self._add_linear(swapped, source, coefficients, result)
        return result

    def sparse(self, target_length: int, source_length: int, rows: Ints, columns: Ints) -> Sparse:
        """Returns the map with a coefficient at each of these places."""
        pattern = self.add_pattern(np.concatenate([[len(rows)], rows, columns]))
        return Sparse(target_length, source_length, pattern, rows, columns)

    def ragged(self, source_length: int, firsts: Ints, lengths: Ints) -> RaggedRows:
        """Returns the map whose rows have so many coefficients each, from these columns on."""
        pattern = self.add_pattern(np.column_stack([firsts, lengths]).ravel())
        return RaggedRows(len(firsts), source_length, pattern, firsts, lengths)

    def assembled(self, length: int, pieces: Iterable["Piece"]) -> Vector:
        """Returns the sum of some pieces, each in its place, with 0 elsewhere."""
        pieces = list(pieces)
        result = self._zeros(length, [piece.vector for piece in pieces])
        for first, vector, factor in pieces:
            target = result[first : first + vector.length]
            self._add_mapped(Multiple(vector.length, vector.length), self.vector(factor), vector, target)
        return result


class Mapped(NamedTuple):
    """A map with its operands."""

    map: LinearMap
    coefficients: Vector
    source: Vector


class Piece(NamedTuple):
    """A multiple of a vector, and the place of its first entry in a longer one."""

    first: int
    vector: Vector
    factor: float = 1.0
