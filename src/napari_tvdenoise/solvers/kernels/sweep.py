"""The Numba kernel: many loops in one sweep down the rows of a tile.

Each loop follows a few rows behind the one before it, so several iterations are done
on a row while it is in the cache. The kernel is serial and releases the GIL; tiles are
what runs in parallel.
"""

import hashlib
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from napari_tvdenoise.solvers.kernels import lanes
from napari_tvdenoise.solvers.kernels.lanes import LANES, Lanes
from napari_tvdenoise.solvers.kernels.trace import Loop

_PROGRAMS: dict[str, tuple[Loop, ...]] = {}
_SIGNATURE = (
    "void(float32[:, :, ::1], float32[:, ::1], int64[::1], int64[:, ::1],"
    " float32[:, ::1], int64, int64, int64)"
)


@cache
def compile_sweep(program: tuple[Loop, ...]) -> Callable[..., None]:
    """Return the kernel for some loops, from Numba's cache on disk if it is there.

    The kernel's arguments are:

    - ``tile``, shaped (rows, slots, columns), with `margin` spare rows at either end;
    - ``profiles``, values that vary along one axis, each with the same margin;
    - ``strides``, the rows between neighbours along each axis but the last;
    - ``passes``, for each pass its loop and how many rows it lags behind the first;
    - ``scalars``, for each pass the floats of its formula;
    - ``margin``, the ``columns`` in use, and the ``band`` of rows done at a time.
    """
    # Numba notices a change to this file only, so the name vouches for the rest.
    source = repr(program).encode() + Path(lanes.__file__).read_bytes()
    name = hashlib.sha256(source).hexdigest()[:16]
    _PROGRAMS[name] = program

    def sweep(  # pragma: no cover
        tile: Any,
        profiles: Any,
        strides: Any,
        passes: Any,
        scalars: Any,
        margin: int,
        columns: int,
        band: int,
    ) -> None:
        end = len(tile) - margin
        for front in range(margin, end + passes[-1, 1], band):
            for k in range(len(passes)):
                loop, lag = passes[k, 0], passes[k, 1]
                rows = max(front - lag, margin), min(front - lag + band, end)
                if rows[0] < rows[1]:
                    _run(name, loop, tile, profiles, strides, scalars[k], rows, columns)

    # A cache file of its own: processes that add to a shared one can cross entries.
    sweep.__qualname__ = f"sweep_{name}"
    kernel: Callable[..., None]
    try:
        kernel = numba.njit(_SIGNATURE, nogil=True, cache=True, _nrt=False)(sweep)
    except (RuntimeError, OSError):  # Nowhere to write the cache.
        kernel = numba.njit(_SIGNATURE, nogil=True, _nrt=False)(sweep)
    return kernel


@intrinsic(prefer_literal=True)
def _run(
    typing_context: Any,
    name: Any,
    loop: Any,
    tile: Any,
    profiles: Any,
    strides: Any,
    scalars: Any,
    rows: Any,
    columns: Any,
) -> Any:
    """Run one loop of the named program over a range of rows."""
    program = _PROGRAMS[name.literal_value]

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[2:6], values[2:6], strict=True)
        ]
        first, last = cgutils.unpack_tuple(builder, values[6])
        for index, body in enumerate(program):
            with builder.if_then(builder.icmp_signed("==", values[1], _int(index))):
                _write_loop(builder, body, arrays, first, last, values[7])

    arguments = (name, loop, tile, profiles, strides, scalars, rows, columns)
    return types.void(*arguments), write


def _write_loop(
    builder: Any, loop: Loop, arrays: list[Any], first: Any, last: Any, columns: Any
) -> None:
    tile, profiles, strides, scalars = arrays
    vector = Lanes(builder)
    _, slots, width = cgutils.unpack_tuple(builder, tile.shape)
    _, profile_length = cgutils.unpack_tuple(builder, profiles.shape)

    def at(pointer: Any, *offsets: Any) -> Any:
        for offset in offsets:
            pointer = builder.gep(pointer, [offset], inbounds=True)
        return pointer

    def times(value: Any, count: int) -> Any:
        return builder.mul(value, _int(count))

    def rows_away(axis: int, count: int) -> Any:
        return times(builder.load(at(strides.data, _int(-2 - axis))), count)

    def start_of(slot: int, offsets: tuple[int, ...]) -> Any:
        """Where a slot begins in the row that the offsets point to, less the row."""
        away = _int(0)
        for axis in range(-len(offsets), -1):
            away = builder.add(away, rows_away(axis, offsets[axis]))
        line = builder.add(builder.mul(away, slots), _int(slot))
        return at(tile.data, builder.mul(line, width), _int(offsets[-1]))

    # What does not change from pixel to pixel is worked out ahead of the loops.
    values: dict[int, Any] = {}
    runs, by_column, by_row = {}, {}, {}
    for index, (name, *rest) in enumerate(loop.nodes):
        if name == "integer":
            values[index] = vector.constant(rest[0])
        elif name == "scalar":
            values[index] = vector.spread(at(scalars.data, _int(rest[0])))
        elif name == "field":
            runs[index] = start_of(*rest)
        elif name == "profile":
            which, axis, offset = rest
            profile = at(profiles.data, times(profile_length, which))
            if axis == -1:
                by_column[index] = at(profile, _int(LANES + offset))
            else:
                by_row[index] = at(profile, rows_away(axis, offset))
    targets = [(start_of(slot, (0,)), index) for slot, index in loop.stores]

    with _flushing_denormals(builder), _counting(builder, first, last, 1) as row:
        for index, profile in by_row.items():
            values[index] = vector.spread(at(profile, row))
        origin = builder.mul(row, builder.mul(slots, width))
        with _counting(builder, _int(0), columns, LANES) as column:
            pixel = builder.add(origin, column)
            for index, (name, *rest) in enumerate(loop.nodes):
                if index in runs:
                    values[index] = vector.load(at(runs[index], pixel))
                elif index in by_column:
                    values[index] = vector.load(at(by_column[index], column))
                elif index not in values:
                    values[index] = vector.apply(name, *(values[k] for k in rest))
            for target, index in targets:
                vector.store(values[index], at(target, pixel))


@contextmanager
def _counting(builder: Any, start: Any, stop: Any, step: int) -> Iterator[Any]:
    with cgutils.for_range_slice(builder, start, stop, _int(step)) as (index, _):
        yield index


@contextmanager
def _flushing_denormals(builder: Any) -> Iterator[None]:
    """Treat denormal numbers as zero for a while: Intel processors crawl on them.

    They arise wherever a signal fades into flat padding.
    """
    if platform.machine().lower() not in ("x86_64", "amd64"):
        yield
        return
    word = ir.IntType(32)
    place = cgutils.alloca_once(builder, word)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])

    def call(name: str) -> None:
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t)])

    call("llvm.x86.sse.stmxcsr")
    before = builder.load(place)
    flush_to_zero, denormals_are_zero = 0x8000, 0x40
    builder.store(builder.or_(before, word(flush_to_zero | denormals_are_zero)), place)
    call("llvm.x86.sse.ldmxcsr")
    yield
    builder.store(before, place)
    call("llvm.x86.sse.ldmxcsr")


def _int(value: int) -> Any:
    return ir.IntType(64)(value)
