"""A short vector type for numba. A kernel written with it is vectorised on any processor, by construction.

A vector has a dtype and a fixed number of lanes. Operators work lane by lane and keep the dtype,
and a scalar on their right is spread over all lanes.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

Vector = Any
INDEX = ir.IntType(32)

FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# The 32-bit lanes of four AVX-512 registers, or two of AVX2: enough separate work to hide latency.
# It sets how much is done at once, and never what comes out.
LANES = 64 if "+avx512f" in FEATURES else 16
PARTS = 2 * LANES  # the floats in LANES complex samples
BYTES = min(4 * LANES, 128)  # the 8-bit lanes of two registers
COMPARISONS = "<", ">", "=="


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes, self.real = dtype, lanes, isinstance(dtype, types.Float)
        super().__init__(f"{dtype}x{lanes}")


@register_model(VectorType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), kind.lanes))


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Emit a choice of lanes, which are numbered through both vectors."""
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(order))(order))


def spread(context: Any, builder: Any, value: Any, given: Any, kind: VectorType) -> Any:
    """Emit a scalar copied into every lane. A vector stays as it is."""
    if isinstance(given, VectorType):
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), INDEX(0))
    return shuffle(builder, one, empty, [0] * kind.lanes)


def _define(function: Any, real: str | None, unsigned: str | None, signed: str | None = None) -> None:
    """Give an operator its LLVM instruction for each kind of lane."""

    def result(a: Any, b: Any) -> VectorType | None:
        if isinstance(a, VectorType) and (a == b or isinstance(b, types.Number)):
            return VectorType(types.boolean, a.lanes) if real in COMPARISONS else a
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, other = signature.args
        a, b = values[0], spread(context, builder, values[1], other, kind)
        if real in COMPARISONS:
            how = "fcmp_ordered" if kind.real else "icmp_signed" if kind.dtype.signed else "icmp_unsigned"
            return getattr(builder, how)(real, a, b)
        if kind.real:
            return getattr(builder, str(real))(a, b, flags=["contract"])
        return getattr(builder, str(signed if signed and kind.dtype.signed else unsigned))(a, b)

    type_callable(function)(lambda _context: result)
    lower_builtin(function, VectorType, types.Any)(emit)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", None)
_define(operator.lt, "<", None)
_define(operator.gt, ">", None)
_define(operator.eq, "==", None)
_define(operator.and_, None, "and_")
_define(operator.or_, None, "or_")
_define(operator.xor, None, "xor")
_define(operator.lshift, None, "shl")
_define(operator.rshift, None, "lshr", "ashr")
