"""Signals and measures that owe nothing to the code under test."""

import numpy as np
from scipy import signal, special

RATE = 48_000
# fmt: off
JAULAB = np.array([
    (-34.4, -25), (-25.5, 15.5), (-19.3, 60), (6.2, -60), (12.5, -15.5), (21.3, 25),
    (55.6, -25), (64.5, 15.5), (70.7, 60), (96.2, -60), (102.5, -15.5), (111.3, 25),
    (145.6, -25), (154.5, 15.5), (160.7, 60), (-173.8, -60), (-167.5, -15.5), (-158.7, 25),
    (-124.4, -25), (-115.5, 15.5), (-109.3, 60), (-83.8, -60), (-77.5, -15.5), (-68.7, 25),
])
# fmt: on


def direction(azimuth, elevation):
    around, up = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
    return np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1)


def sn3d(order, azimuth, elevation):
    """Real harmonics (channels, ...) from scipy's complex ones."""
    polar, around = np.radians(90 - np.asarray(elevation, float)), np.radians(azimuth)
    rows = []
    for n in range(order + 1):
        for m in range(-n, n + 1):
            value = special.sph_harm_y(n, abs(m), polar, around) * (-1) ** m
            part = value.imag if m < 0 else value.real
            rows.append(part * np.sqrt(4 * np.pi * (2 if m else 1) / (2 * n + 1)))
    return np.array(rows)


def plane_wave(samples, azimuth, elevation, order=1):
    return np.outer(sn3d(order, azimuth, elevation), samples).astype(np.float32)


def noise(seconds=1.0, seed=0, rms=0.1, rate=RATE):
    return (np.random.default_rng(seed).normal(size=round(seconds * rate)) * rms).astype(np.float32)


def tone(frequency, seconds=1.0, peak=0.5, rate=RATE, phase=0.0):
    time = np.arange(round(seconds * rate)) / rate
    return (peak * np.sin(2 * np.pi * frequency * time + phase)).astype(np.float32)


def energies(audio):
    return np.sum(np.square(audio, dtype=float), axis=-1)


def decibels(power_ratio):
    return 10 * np.log10(power_ratio + 1e-30)


def click_db(audio, rate=RATE):
    """The peak above 4 kHz, against the peak overall: for a low tone, the size of any click."""
    treble = signal.sosfilt(signal.butter(6, 4000, "high", fs=rate, output="sos"), audio)
    return 2 * decibels(np.abs(treble[..., 500:]).max() / np.abs(audio).max())
