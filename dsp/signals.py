"""Test signals, each one period of a seamless loop, at alignment level."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from .native.arrays import Array

Signal = Literal["pink", "white", "sine"]

ALIGNMENT_RMS = 10 ** (-18 / 20) / math.sqrt(2)
"""The RMS of a sine that peaks at -18 dBFS."""


def noise(colour: Signal, frames: int, rate: int, seed: int) -> Array:
    """Pink or white noise from 20 Hz to 20 kHz. Different seeds give uncorrelated noises."""
    frequencies = np.fft.rfftfreq(frames, 1 / rate)
    magnitudes = ((frequencies >= 20) & (frequencies <= 20_000)).astype(float)
    if colour == "pink":
        magnitudes /= np.sqrt(np.maximum(frequencies, 1))
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(frequencies))
    samples = np.fft.irfft(magnitudes * np.exp(1j * phases), frames)
    return (samples * ALIGNMENT_RMS / np.sqrt(np.mean(samples**2))).astype(np.float32)


def sine(frequency: float, rate: int) -> Array:
    """A tone of this frequency, to the nearest 0.1 Hz."""
    cycles, frames = round(10 * frequency), 10 * rate
    phases = np.arange(frames // math.gcd(cycles, frames)) * cycles % frames / frames
    return (np.sin(2 * np.pi * phases) * ALIGNMENT_RMS * math.sqrt(2)).astype(np.float32)
