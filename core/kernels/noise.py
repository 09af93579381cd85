"""Random numbers for the kernels: NumPy's SFC64 streams side by side, one in each lane."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .codegen import Emitter
from .lanes import DOUBLES, INTEGERS, LANES, WIDEST, WIDTH, address


def streams(seed: tuple[int, ...]) -> np.ndarray:
    """(4, WIDEST): the four words of each lane's generator. The shape lets any CPU go on from a checkpoint."""
    children = np.random.SeedSequence(seed).spawn(WIDEST)
    return np.stack([np.random.SFC64(child).state["state"]["state"] for child in children], axis=1)


def _every_lane(value: int) -> Any:
    return INTEGERS([value] * WIDTH)


def _next_bits(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    places = [address(context, builder, array_type, array, ir.IntType(64)(WIDEST * word)) for word in range(4)]
    a, b, c, counter = (builder.load(place, typ=INTEGERS, align=8) for place in places)
    bits = builder.add(builder.add(a, b), counter)
    rotated = builder.or_(builder.shl(c, _every_lane(24)), builder.lshr(c, _every_lane(40)))
    words = (
        builder.xor(b, builder.lshr(b, _every_lane(11))),
        builder.add(c, builder.shl(c, _every_lane(3))),
        builder.add(rotated, bits),
        builder.add(counter, _every_lane(1)),
    )
    for place, word in zip(places, words, strict=True):
        builder.store(word, builder.bitcast(place, INTEGERS.as_pointer()), align=8)
    return bits


def _uniform(builder: Any, bits: Any) -> Any:
    """In (0, 1), from the highest 52 bits as the mantissa of a number in [1, 2)."""
    mantissa = builder.or_(builder.lshr(bits, _every_lane(12)), _every_lane(1023 << 52))
    return builder.fsub(builder.bitcast(mantissa, DOUBLES), DOUBLES([1 - 2.0**-53] * WIDTH))


@intrinsic
def uniforms(typer: Any, state: Any) -> Any:
    """Lanes of numbers uniform in (0, 1)."""
    return LANES(state), lambda context, builder, _, args: _uniform(builder, _next_bits(context, builder, state, *args))


@intrinsic
def normals(typer: Any, state: Any) -> Any:
    """Two Lanes of standard normal numbers, by Box and Muller's method."""
    result = types.UniTuple(LANES, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit = Emitter(builder)
        first, second = (_next_bits(context, builder, state, args[0]) for _ in range(2))
        radius = emit.sqrt(emit.multiply(emit.log(_uniform(builder, first)), -2))
        angle = emit.multiply(emit.add(_uniform(builder, second), -0.5), math.pi)
        square = emit.multiply(angle, angle)
        cosine, sine = (
            emit.polynomial(square, [(-1) ** k / math.factorial(2 * k + odd) for k in range(11)]) for odd in (0, 1)
        )
        # The angle covers half the circle; one more bit, as the cosine's sign, gives the other half.
        signed = builder.xor(builder.bitcast(cosine, INTEGERS), builder.shl(second, _every_lane(63)))
        pair = builder.bitcast(signed, DOUBLES), emit.multiply(sine, angle)
        return context.make_tuple(builder, result, [emit.multiply(radius, each) for each in pair])

    return result(state), generate
