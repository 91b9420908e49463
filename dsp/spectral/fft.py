"""A real FFT that keeps its scratch in a plan, so that the audio thread allocates nothing.

Two real signals travel as one complex one. Its N points are treated as a table of N / 16 rows:
transform down the columns, twiddle, transpose, and transform again, so every step works on whole
vectors and the result comes out in natural order.
"""

from __future__ import annotations

import numpy as np

from ..native.arrays import LANES, Array, Floats1, Floats2, Floats3, floats, zeros
from ..native.compiler import inline, inner
from ..native.lanes import Lanes, lane_numbers, load, reverse, store, transpose, where
from ..native.state import State


def bin_count(size: int) -> int:
    """Columns of a spectrum: the size / 2 + 1 bins, padded."""
    return size // 2 + LANES


def size_of(spectra: Array) -> int:
    """The size of the transform that has this many columns."""
    return 2 * (spectra.shape[-1] - LANES)


def bin_frequencies(size: int, rate: float) -> Array:
    """Of every column of a spectrum. The padding repeats the last."""
    return np.minimum(np.arange(bin_count(size)), size // 2) * rate / size


class Fft(State):
    """A plan for one size, a power of two from 256. Only one thread may use it at a time.

    `pair` holds two signals (2, size + LANES): the input of `forward`, the output of `inverse`.
    """

    size: int
    pair: Floats2
    spare: Floats2
    roots: Floats2
    twiddles: Floats2
    tall: Floats3
    wide_real: Floats2
    wide_imaginary: Floats2

    def __init__(self, size: int) -> None:
        if size < LANES * LANES or size & (size - 1):
            raise ValueError(f"the size must be a power of two from 256, not {size}")
        self.size = size
        self.pair, self.spare = zeros(2, size + LANES), zeros(2, size + LANES)
        roots = np.exp(-2j * np.pi * np.arange(size) / size)
        twiddles = roots[np.outer(np.arange(size // LANES), np.arange(LANES)).ravel()]
        self.roots = floats([roots.real, roots.imag])
        self.twiddles = floats([twiddles.real, twiddles.imag])
        self.tall = zeros(2, size // LANES, LANES)
        self.wide_real, self.wide_imaginary = (part[:size].reshape(LANES, -1) for part in self.pair)


@inline
def _store_turned(y: Floats2, at: int, re: Lanes, im: Lanes, cosine: float, sine: float) -> None:
    store(y, 0, at, re * cosine - im * sine)
    store(y, 1, at, re * sine + im * cosine)


@inner
def _radix4(roots: Floats2, points: int, stride: int, x: Floats2, y: Floats2) -> None:
    """One Stockham pass over transforms of `points` points that lie `stride` apart."""
    quarter, step = points // 4 * stride, roots.shape[1] // points
    for p in range(points // 4):
        c1, s1 = roots[0, p * step], roots[1, p * step]
        c2, s2 = roots[0, 2 * p * step], roots[1, 2 * p * step]
        c3, s3 = roots[0, 3 * p * step], roots[1, 3 * p * step]
        for q in range(0, stride, LANES):
            i, o = q + stride * p, q + stride * 4 * p
            ar, ai = load(x, 0, i), load(x, 1, i)
            br, bi = load(x, 0, i + quarter), load(x, 1, i + quarter)
            cr, ci = load(x, 0, i + 2 * quarter), load(x, 1, i + 2 * quarter)
            dr, di = load(x, 0, i + 3 * quarter), load(x, 1, i + 3 * quarter)
            ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
            br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
            store(y, 0, o, ar + br)
            store(y, 1, o, ai + bi)
            _store_turned(y, o + stride, cr + di, ci - dr, c1, s1)
            _store_turned(y, o + 2 * stride, ar - br, ai - bi, c2, s2)
            _store_turned(y, o + 3 * stride, cr - di, ci + dr, c3, s3)


@inner
def _transform(plan: Fft) -> None:
    """The complex transform of pair[0] + i pair[1], in place."""
    size, x, y, tall, twiddles = plan.size, plan.pair, plan.spare, plan.tall, plan.twiddles
    points, stride = size // LANES, LANES
    while points >= 4:
        _radix4(plan.roots, points, stride, x, y)
        points, stride, x, y = points // 4, stride * 4, y, x
    for row in range(size // LANES):
        at = row * LANES
        re, im = load(x, 0, at), load(x, 1, at)
        if points == 2:  # one radix-2 pass is left, and is folded in here
            sign, other = 1 if at < stride else -1, at ^ stride
            re, im = load(x, 0, other) + re * sign, load(x, 1, other) + im * sign
        cosine, sine = load(twiddles, 0, at), load(twiddles, 1, at)
        store(tall, 0, row, 0, re * cosine - im * sine)
        store(tall, 1, row, 0, re * sine + im * cosine)
    for part in range(2):
        for row in range(0, size // LANES, LANES):
            transpose(tall[part], row, 0, plan.wide_imaginary if part else plan.wide_real, 0, row)
    _radix4(plan.roots, LANES, size // LANES, plan.pair, plan.spare)
    _radix4(plan.roots, 4, size // 4, plan.spare, plan.pair)


@inner
def forward(plan: Fft, first: Floats2, second: Floats2) -> None:
    """The spectra of the two signals in `plan.pair`, scaled as by numpy's rfft.

    For a lone signal, pass its spectrum twice.
    """
    _transform(plan)
    size, z = plan.size, plan.pair
    z[0, size], z[1, size] = z[0, 0], z[1, 0]
    for k in range(0, size // 2 + 1, LANES):
        half = where(lane_numbers() + k <= size // 2, 0.5, 0.0)
        re, im = load(z, 0, k), load(z, 1, k)
        mirror = size - k - (LANES - 1)
        mirror_re, mirror_im = reverse(load(z, 0, mirror)), reverse(load(z, 1, mirror))
        store(second, 0, k, (im + mirror_im) * half)
        store(second, 1, k, (mirror_re - re) * half)
        store(first, 0, k, (re + mirror_re) * half)
        store(first, 1, k, (im - mirror_im) * half)


@inner
def inverse(plan: Fft, first: Floats2, second: Floats2) -> None:
    """Leaves in `plan.pair` the two signals with these spectra, times the size."""
    size, z = plan.size, plan.pair
    # The forward transform of the spectrum read backwards is the inverse transform.
    for k in range(0, size // 2, LANES):
        ar, ai, br, bi = (
            load(first, 0, k),
            load(first, 1, k),
            load(second, 0, k),
            load(second, 1, k),
        )
        store(z, 0, k, ar + bi)
        store(z, 1, k, br - ai)
        store(z, 0, size - k - (LANES - 1), reverse(ar - bi))
        store(z, 1, size - k - (LANES - 1), reverse(br + ai))
    for k in (0, size // 2):
        z[0, k], z[1, k] = first[0, k], second[0, k]
    _transform(plan)


@inline
def power(spectrum: Floats2, k: int) -> Lanes:
    re, im = load(spectrum, 0, k), load(spectrum, 1, k)
    return re * re + im * im


@inner
def scale_spectra(source: Floats3, gains: Floats1, out: Floats3) -> None:
    """out = source times a real gain per bin. The two may be the same."""
    for channel in range(len(out)):
        for k in range(0, len(gains), LANES):
            store(out, channel, 0, k, load(source, channel, 0, k) * load(gains, k))
            store(out, channel, 1, k, load(source, channel, 1, k) * load(gains, k))
