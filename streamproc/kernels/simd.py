"""What kernels can do with vectors, beyond operators. Each function emits a few LLVM instructions.

The decorator's lambda shows the arguments that a kernel passes, and gives the type of the result.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from streamproc.kernels.vector import FEATURES, INDEX, Vector, VectorType, shuffle, spread

BYTE_SHUFFLES = {"+avx512bw": (64, "llvm.x86.avx512.pshuf.b.512"), "+avx2": (32, "llvm.x86.avx2.pshuf.b")}


class Site(NamedTuple):
    """The place of a call: numba's context, LLVM's builder, and the numba types that go in and out."""

    context: Any
    builder: Any
    kinds: Any
    result: Any

    @property
    def type(self) -> Any:
        return self.context.get_value_type(self.result)

    def call(self, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
        vector, signature = values[-1].type, ir.FunctionType(result, [value.type for value in values])
        name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, values, fastmath=flags)

    def locate(self, array: Any, start: Any, vector: Any) -> tuple[Any, Any]:
        """The address of a vector in a flat array, and how many entries there are from there on."""
        view = self.context.make_array(self.kinds[0])(self.context, self.builder, array)
        start = self.context.cast(self.builder, start, self.kinds[1], types.intp)
        address = self.builder.bitcast(self.builder.gep(view.data, [start]), vector.as_pointer())
        return address, self.builder.sub(view.nitems, start)

    def copy(self, target: Any, source: Any, entries: Any) -> None:
        cgutils.raw_memcpy(self.builder, target, source, entries, self.kinds[0].dtype.bitwidth // 8)


def gives(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Vector]]:
    def register(emit: Callable[..., Any]) -> Callable[..., Vector]:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(Site(context, builder, signature.args, signature.return_type), *values)

        type_callable(emit)(lambda _context: result)
        lower_builtin(emit, *[types.Any] * len(inspect.signature(result).parameters))(lower)
        return emit

    return register


def _of(dtype: Any, lanes: Any) -> VectorType | None:
    """`lanes` must be a constant. numba offers it as a plain integer first, and then as a literal."""
    return VectorType(dtype, lanes.literal_value) if isinstance(lanes, types.IntegerLiteral) else None


@gives(lambda array, start, lanes: _of(array.dtype, lanes))
def load_whole(site: Site, array: Any, start: Any, _lanes: Any) -> Any:
    """Entries of a flat array from `start` on. All must exist."""
    return site.builder.load(site.locate(array, start, site.type)[0], align=1)


@gives(lambda array, start, lanes: _of(array.dtype, lanes))
def load(site: Site, array: Any, start: Any, _lanes: Any) -> Any:
    """As `load_whole`, but lanes past the array's end are zero."""
    builder, (address, left) = site.builder, site.locate(array, start, site.type)
    loaded, padded = cgutils.alloca_once(builder, site.type), cgutils.alloca_once(builder, site.type)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(site.result.lanes)), True) as (whole, end):
        with whole:
            builder.store(builder.load(address, align=1), loaded)
        with end:
            builder.store(site.type(None), padded)
            site.copy(padded, address, left)
            builder.store(builder.load(padded), loaded)
    return builder.load(loaded)


@gives(lambda array, start, vector: types.none if vector.dtype == array.dtype else None)
def store_whole(site: Site, array: Any, start: Any, vector: Any) -> Any:
    """Write into a flat array from `start`. There must be room for every lane."""
    site.builder.store(vector, site.locate(array, start, vector.type)[0], align=1)
    return site.context.get_dummy_value()


@gives(lambda array, start, vector: types.none if vector.dtype == array.dtype else None)
def store(site: Site, array: Any, start: Any, vector: Any) -> Any:
    """Write into a flat array from `start`, which must lie in it. Lanes past its end are dropped."""
    builder, (address, left) = site.builder, site.locate(array, start, vector.type)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(vector.type.count)), True) as (whole, end):
        with whole:
            builder.store(vector, address, align=1)
        with end:
            site.copy(address, cgutils.alloca_once_value(builder, vector), left)
    return site.context.get_dummy_value()


@gives(lambda value, lanes: _of(types.unliteral(value), lanes))
def full(site: Site, value: Any, _lanes: Any) -> Any:
    """The value in every lane."""
    return spread(site.context, site.builder, value, site.kinds[0], site.result)


@gives(lambda dtype, lanes: _of(dtype.dtype, lanes))
def ramp(site: Site, _dtype: Any, _lanes: Any) -> Any:
    """0, 1, 2, …"""
    return site.type(list(range(site.result.lanes)))


@gives(lambda v, dtype: VectorType(dtype.dtype, v.lanes * v.dtype.bitwidth // dtype.dtype.bitwidth))
def view(site: Site, vector: Any, _dtype: Any) -> Any:
    """The same bytes as lanes of another dtype."""
    return site.builder.bitcast(vector, site.type)


@gives(lambda vector, dtype: VectorType(dtype.dtype, vector.lanes))
def convert(site: Site, vector: Any, _dtype: Any) -> Any:
    """Signed integers to floats, floats to signed integers toward zero, or integers to another width."""
    given = site.kinds[0]
    how = "sitofp" if site.result.real else "fptosi" if given.real else "trunc"
    if how == "trunc" and site.result.dtype.bitwidth > given.dtype.bitwidth:
        how = "sext" if given.dtype.signed else "zext"
    return getattr(site.builder, how)(vector, site.type)


@gives(lambda even, odd: VectorType(even.dtype, 2 * even.lanes) if even == odd else None)
def interleave(site: Site, even: Any, odd: Any) -> Any:
    """a₀, b₀, a₁, b₁, …: real and imaginary parts as complex samples lie in memory."""
    lanes = even.type.count
    return shuffle(site.builder, even, odd, [k // 2 + k % 2 * lanes for k in range(2 * lanes)])


@gives(lambda vector: vector)
def swap_pairs(site: Site, vector: Any) -> Any:
    """v₁, v₀, v₃, v₂, …"""
    return shuffle(site.builder, vector, vector, [k ^ 1 for k in range(vector.type.count)])


@gives(lambda mask, chosen, other: chosen)
def where(site: Site, mask: Any, chosen: Any, other: Any) -> Any:
    """Lanes of `chosen` where the mask is true, and of `other`, which may be a scalar, elsewhere."""
    return site.builder.select(
        mask, chosen, spread(site.context, site.builder, other, site.kinds[2], site.result)
    )


@gives(lambda mask: types.boolean)
def any_lane(site: Site, mask: Any) -> Any:
    bits = site.builder.bitcast(mask, ir.IntType(mask.type.count))
    return site.builder.icmp_unsigned("!=", bits, bits.type(0))


@gives(lambda vector: vector.dtype)
def total(site: Site, vector: Any) -> Any:
    """The sum of the lanes, in any order."""
    if site.kinds[0].real:
        return site.call("vector.reduce.fadd", site.type, site.type(0), vector, flags=("reassoc",))
    return site.call("vector.reduce.add", site.type, vector)


@gives(lambda vector: vector)
def absolute(site: Site, vector: Any) -> Any:
    """The most negative integer stays as it is, which is right once it is viewed as unsigned."""
    if site.result.real:
        return site.call("fabs", site.type, vector)
    negative = site.builder.icmp_signed("<", vector, site.type(None))
    return site.builder.select(negative, site.builder.sub(site.type(None), vector), vector)


@gives(lambda table, index: VectorType(table.dtype, index.lanes) if table.lanes == 16 else None)
def look_up(site: Site, table: Any, index: Any) -> Any:
    """table[index], for a table of 16 bytes and indices below 16."""
    builder, lanes = site.builder, index.type.count
    for feature, (width, name) in BYTE_SHUFFLES.items():
        if feature in FEATURES.split(",") and lanes in (width, 2 * width):
            tables = shuffle(builder, table, table, [k % 16 for k in range(width)])
            signature = ir.FunctionType(tables.type, [tables.type] * 2)
            function = cgutils.get_or_insert_function(builder.module, signature, name)
            parts = [shuffle(builder, index, index, [*range(k, k + width)]) for k in range(0, lanes, width)]
            found = [builder.call(function, [tables, part]) for part in parts]
            return shuffle(builder, found[0], found[-1], [*range(lanes)])
    result = site.type(None)
    for lane in map(INDEX, range(lanes)):
        entry = builder.extract_element(table, builder.extract_element(index, lane))
        result = builder.insert_element(result, entry, lane)
    return result


def _lane_by_lane(name: str) -> Callable[..., Vector]:
    return gives(lambda vector: vector)(lambda site, vector: site.call(name, site.type, vector))


def _of_two_integers(name: str) -> Callable[..., Vector]:
    """The second may be a scalar."""

    def emit(site: Site, a: Any, b: Any) -> Any:
        b = spread(site.context, site.builder, b, site.kinds[1], site.result)
        return site.call(("s" if site.result.dtype.signed else "u") + name, site.type, a, b)

    return gives(lambda a, b: None if a.real else a)(emit)


bit_count, rint, sqrt = map(_lane_by_lane, ("ctpop", "rint", "sqrt"))
least, most, add_saturating, subtract_saturating = map(_of_two_integers, ("min", "max", "add.sat", "sub.sat"))
