"""Alamouti's combiner."""

from streamproc.kernels.compile import kernel, reads, writes
from streamproc.values import Array


@kernel(reads("complex64"), reads("complex128", 3), "int64", "int64", writes("complex64"))
def combine_pairs(y: Array, g: Array, offset: int, coherence: int, out: Array) -> None:
    """ŝ₀ = (g₀ᴴ y₀ + y₁ᴴ g₁) / ‖G‖² and ŝ₁ = (g₁ᴴ y₀ − y₁ᴴ g₀) / ‖G‖², for each pair of columns y₀, y₁."""
    draw, left = 0, coherence - offset
    for t in range(0, y.shape[1], 2):
        if not left:
            draw, left = draw + 1, coherence
        left -= 2
        first, second, power = 0j, 0j, 0.0
        for i in range(len(y)):
            a, b, early, late = g[draw, i, 0], g[draw, i, 1], y[i, t], y[i, t + 1].conjugate()
            first += a.conjugate() * early + b * late
            second += b.conjugate() * early - a * late
            power += a.real**2 + a.imag**2 + b.real**2 + b.imag**2
        scale = 1 / power if power else 0.0
        out[0, t], out[0, t + 1] = first * scale, second * scale
