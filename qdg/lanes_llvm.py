"""Teaches Numba the functions and operators of `lanes`, as LLVM vectors for any processor.

Numba's own vectoriser needs long loops, and takes seconds to compile an FFT's.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from qdg.lanes import LANES, filled, get, load, put, scatter, store

_PARTS = 2 * LANES
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), _PARTS), ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self, name: str, vector: Any) -> None:
        super().__init__(name)
        self.vector = vector


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
# Real and imaginary parts come in turn, as they lie in memory.
_LANES, _VALUES = _LanesType("lanes", _VECTOR), types.complex64[::1]
_REALS, _TABLE = _LanesType("real lanes", _DOUBLES), types.float64[:, :, ::1]


def _defines(function: Any, result: Any, *arguments: Any) -> Callable[[Any], None]:
    """The decorated function takes a builder and LLVM values. An array comes as its record."""

    def register(emit: Any) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if isinstance(arguments[0], types.Array):
                values = context.make_array(arguments[0])(context, builder, values[0]), *values[1:]
            emitted = emit(builder, *values)
            return context.get_dummy_value() if result == types.none else emitted

        class Template(AbstractTemplate):
            def generic(self, given: Any, keywords: Any) -> Any:
                fits = tuple(map(types.unliteral, given)) == arguments
                return result(*arguments) if fits else None

        infer_global(function)(Template)
        lower_builtin(function, *arguments)(lower)

    return register


def _mask(order: Callable[[int], int]) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, _PARTS), [order(n) for n in range(_PARTS)])


def _shuffled(builder: Any, vector: Any, order: Callable[[int], int]) -> Any:
    return builder.shuffle_vector(vector, vector, _mask(order))


def _address(builder: Any, values: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(values.data, [index]), kind.as_pointer())


@_defines(load, _LANES, _VALUES, types.intp)
def _load(builder: Any, values: Any, first: Any) -> Any:
    return builder.load(_address(builder, values, first, _VECTOR), align=4)


@_defines(store, types.none, _VALUES, types.intp, _LANES)
def _store(builder: Any, values: Any, first: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, values, first, _VECTOR), align=4)


@_defines(scatter, types.none, _VALUES, types.intp, types.intp, _LANES)
def _scatter(builder: Any, values: Any, index: Any, step: Any, lanes: Any) -> None:
    words = builder.bitcast(lanes, _DOUBLES)
    for lane in range(LANES):
        word = builder.extract_element(words, _INDEX(lane))
        builder.store(word, _address(builder, values, index, word.type), align=4)
        index = builder.add(index, step)


def _cell(builder: Any, table: Any, row: Any, column: Any) -> Any:
    index = builder.add(builder.mul(row, builder.extract_value(table.shape, 1)), column)
    return builder.gep(builder.bitcast(table.data, _DOUBLES.as_pointer()), [index])


@_defines(get, _REALS, _TABLE, types.intp, types.intp)
def _get(builder: Any, table: Any, row: Any, column: Any) -> Any:
    return builder.load(_cell(builder, table, row, column), align=8)


@_defines(put, types.none, _TABLE, types.intp, types.intp, _REALS)
def _put(builder: Any, table: Any, row: Any, column: Any, lanes: Any) -> None:
    builder.store(lanes, _cell(builder, table, row, column), align=8)


@_defines(filled, _REALS, types.float64)
def _filled(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_DOUBLES(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _lane_by_lane(function: Any, instruction: str, *kinds: Any) -> None:
    def emit(builder: Any, one: Any, other: Any) -> Any:
        return getattr(builder, instruction)(one, other, flags=_FUSED)

    for kind in kinds:
        _defines(function, kind, kind, kind)(emit)


_lane_by_lane(operator.add, "fadd", _LANES, _REALS)
_lane_by_lane(operator.sub, "fsub", _LANES, _REALS)
_lane_by_lane(operator.mul, "fmul", _REALS)
_lane_by_lane(operator.truediv, "fdiv", _REALS)


def _spread(builder: Any, number: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(None), number, _INDEX(0)), lambda _: 0)


def _product(builder: Any, lanes: Any, real: Any, imaginary: Any) -> Any:
    along = builder.fmul(lanes, real, flags=_FUSED)
    across = builder.fmul(_shuffled(builder, lanes, lambda n: n ^ 1), imaginary)
    less, more = (each(along, across, flags=_FUSED) for each in (builder.fsub, builder.fadd))
    return builder.shuffle_vector(less, more, _mask(lambda n: n + n % 2 * _PARTS))


@_defines(operator.mul, _LANES, _LANES, _LANES)
def _multiply(builder: Any, one: Any, other: Any) -> Any:
    real = _shuffled(builder, other, lambda n: n & ~1)
    return _product(builder, one, real, _shuffled(builder, other, lambda n: n | 1))


@_defines(operator.mul, _LANES, _LANES, types.complex64)
def _turn(builder: Any, lanes: Any, factor: Any) -> Any:
    real, imaginary = (_spread(builder, builder.extract_value(factor, n)) for n in (0, 1))
    return _product(builder, lanes, real, imaginary)


@_defines(operator.mul, _LANES, _LANES, types.float32)
def _scale(builder: Any, lanes: Any, factor: Any) -> Any:
    return builder.fmul(lanes, _spread(builder, factor), flags=_FUSED)
