"""Complex arithmetic, vector operations and random numbers for kernels. None of them allocates."""

import math

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.simd import WIDE, fma, load, splat_wide, store, summed


@kernel
def abs2(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@kernel(inline=True)
def squared_norm(vector: np.ndarray) -> float:
    """‖vector‖² of a complex vector (n,)."""
    total = 0.0
    for i in range(len(vector)):
        total += abs2(vector[i])
    return total


@kernel(inline=True)
def product(a: np.ndarray, b: np.ndarray) -> complex:
    """Σᵢ aᵢ·bᵢ for complex vectors (n,). Neither is conjugated."""
    total = 0j
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel(inline=True)
def inner(a: np.ndarray, b: np.ndarray) -> complex:
    """The inner product aᴴb of complex vectors (n,)."""
    total = 0j
    for i in range(len(a)):
        total += a[i].conjugate() * b[i]
    return total


@kernel(inline=True)
def smallest(values: np.ndarray) -> float:
    """The least entry of a real vector (n,)."""
    least = math.inf
    for i in range(len(values)):
        least = min(least, values[i])
    return least


@kernel
def times(z: complex, factor: float) -> complex:
    """z·factor, which numba would work out as a product of two complex numbers."""
    return complex(z.real * factor, z.imag * factor)


@kernel
def turn(cycles: float) -> complex:
    """exp(2πj·cycles) to double precision, without a library call, so that loops over it vectorise."""
    x = (cycles - np.rint(cycles)) * (math.pi / 2)  # a quarter of the angle, within ±π/4
    x2 = x * x  # Taylor series give its sine and cosine; then the angle is doubled twice
    sin = 1 / 6227020800 + x2 * (-1 / 1307674368000 + x2 * (1 / 355687428096000))
    sin = x + x * x2 * (
        -1 / 6 + x2 * (1 / 120 + x2 * (-1 / 5040 + x2 * (1 / 362880 + x2 * (-1 / 39916800 + x2 * sin))))
    )
    cos = 1 / 479001600 + x2 * (-1 / 87178291200 + x2 * (1 / 20922789888000))
    cos = 1 + x2 * (
        -1 / 2 + x2 * (1 / 24 + x2 * (-1 / 720 + x2 * (1 / 40320 + x2 * (-1 / 3628800 + x2 * cos))))
    )
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return complex(cos * cos - sin * sin, 2 * cos * sin)


@kernel
def normalise(w: np.ndarray) -> None:
    """Scale a complex vector to unit norm in place; a zero vector becomes a uniform one."""
    total = squared_norm(w)
    for i in range(len(w)):
        w[i] = w[i] * (1 / math.sqrt(total)) if total > 0 else 1 / math.sqrt(len(w))


@kernel
def receive(channel: np.ndarray, w: np.ndarray, signal: np.ndarray) -> float:
    """Set signal = channel·w, (K, M)·(M,), and return the least |signal|²."""
    least = math.inf
    for k in range(channel.shape[0]):
        signal[k] = total = product(channel[k], w)
        least = min(least, abs2(total))
    return least


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """``target[:] = source`` for vectors, without the temporary that numba would allocate."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def copy_rows(source: np.ndarray, target: np.ndarray) -> None:
    """The same for matrices."""
    for row in range(len(source)):
        copy(source[row], target[row])


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of two real vectors, summed in lanes whose order no compiler may change."""
    sums, whole = splat_wide(0.0), len(a) // WIDE * WIDE
    for i in range(0, whole, WIDE):
        sums = fma(load(a, i), load(b, i), sums)
    total = summed(sums)
    for i in range(whole, len(a)):
        total += a[i] * b[i]
    return total


@kernel
def add(factor: float, b: np.ndarray, out: np.ndarray) -> None:
    """out ← out + factor·b, for contiguous real vectors (n,)."""
    factors, whole = splat_wide(factor), len(out) // WIDE * WIDE
    for i in range(0, whole, WIDE):
        store(out, i, fma(factors, load(b, i), load(out, i)))
    for i in range(whole, len(out)):
        out[i] += factor * b[i]


@kernel
def random(state: np.ndarray) -> float:
    """The next number in [0, 1) of the SplitMix64 sequence whose state is ``state[0]`` (uint64)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def random_normal(state: np.ndarray) -> complex:
    """A circular complex Gaussian of unit variance (Box-Muller). ``state`` is that of ``random``."""
    return math.sqrt(-math.log(1 - random(state))) * turn(random(state))
