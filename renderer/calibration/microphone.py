"""The microphone: its correction file, and what its samples mean in dB SPL."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from ...dsp.sound_level import decibels
from ...files.audio import Sound
from ...files.tables import parse_number
from ...files.text import read_text

_LARGEST_CORRECTION_DB = 40
_MOST_BYTES = 500_000  # shipped files have about 10 kB
_NUMBER = r"([+\-\N{MINUS SIGN}]?\d*[.,]?\d+)"


class Microphone(NamedTuple):
    """Flat unless it comes from a file."""

    hertz: tuple[float, ...] = (1000.0,)
    response_db: tuple[float, ...] = (0.0,)
    estimated_full_scale: float | None = None  # dB SPL, from the file's sensitivity line

    def response(self, hertz: Array) -> Array:
        """Its gain, which measurements are divided by."""
        octaves = np.log2(np.maximum(hertz, 1e-3))
        return 10 ** (np.interp(octaves, np.log2(self.hertz), self.response_db) / 20)

    def corrected(self, samples: Array, rate: int) -> Array:
        """With the response and any offset removed."""
        gains = self.response(np.fft.rfftfreq(len(samples), 1 / rate))
        return np.fft.irfft(np.fft.rfft(samples - samples.mean()) / gains, len(samples))


def _numbers(line: str) -> list[float | None]:
    """Commas part the cells unless something else does, as in "20,5 -1,2"."""
    line = line.replace('"', " ").replace("'", " ").strip(" \t,;")
    decimal_commas = re.search(r"\d[ \t;|]", line) and not re.search(r"\.|,\s", line)
    cells = re.split(r"[\s;|]+" if decimal_commas else r"[\s;|,]+", line)
    return [parse_number(cell) for cell in cells]


def read_microphone(path: Path) -> Microphone:
    """A miniDSP or Dayton file: rows of frequency, dB and perhaps phase, under any header."""
    text, rows = read_text(path, _MOST_BYTES), dict[float, float]()
    for number, line in enumerate(text.split("\n"), 1):
        hertz, gain, *_ = *_numbers(line), None
        titled = not rows and gain is None and not re.search(r"\s\S*\d", line.strip())
        remark = not rows or gain is None or line.lstrip().startswith(("*", "#", ";"))
        if titled or (hertz is None and remark):
            continue
        if hertz is None or gain is None or hertz < 0 or abs(gain) > _LARGEST_CORRECTION_DB:
            raise EsferaError(
                f"{path}, line {number}: {line.strip()[:40]!r} is not a frequency and a deviation "
                f"within {_LARGEST_CORRECTION_DB} dB. Use the file as the maker supplies it."
            )
        if hertz > 0:
            rows[hertz] = gain
    if len(rows) < 2 or not min(rows) <= 1000 <= max(rows):
        raise EsferaError(
            f"{path}: no rows of frequency (in Hz, spanning 1000) and dB were found. Use the "
            "microphone's correction file as the maker supplies it."
        )
    hertzes = tuple(sorted(rows))
    gains = tuple(rows[hertz] for hertz in hertzes)
    return Microphone(hertzes, gains, _stated_full_scale(text, path))


def _stated_full_scale(text: str, path: Path) -> float | None:
    """No maker specifies this. These are the common readings, for an input gain at its maximum."""
    found = re.search(rf"sens\s*factor\s*=\s*{_NUMBER}", text, re.IGNORECASE)
    factor = parse_number(found[1]) if found else None
    if factor is None:
        return None
    if abs(factor) > _LARGEST_CORRECTION_DB:
        raise EsferaError(
            f"{path}: no microphone has a Sens Factor of {factor:g} dB. Use the file as the maker "
            "supplies it."
        )
    umik_1 = factor > -6  # the UMIK-2 and UMM-6 state about -12 and less
    return (124 if umik_1 else 94) - factor


def full_scale_from_tone(sound: Sound, spl: float, microphone: Microphone) -> float:
    """The SPL of a full-scale sine, from the steadiest second of an acoustic calibrator's tone."""
    quarter, tones = sound.rate // 4, []
    window = np.hanning(quarter)
    for start in range(0, sound.frames - quarter + 1, quarter):
        samples = sound.read(start, quarter)[0]
        if np.abs(samples).max() > 0.99:
            tones.append(np.nan)
            continue
        power = 2 * np.abs(np.fft.rfft(samples * window)) ** 2 / (window @ window * quarter)
        power[:25] = 0  # under 100 Hz
        peak = int(power.argmax())
        tone = power[max(peak - 4, 0) : peak + 5].sum()
        gain = microphone.response(np.array([4.0 * peak]))[0]
        tones.append(decibels(tone / gain**2) if tone > 0.97 * power.sum() else np.nan)
    seconds = [tones[n : n + 4] for n in range(len(tones) - 3)]
    if not (steady := [second for second in seconds if np.ptp(second) < 0.1]):
        raise EsferaError(
            f"{sound.name}: no steady, unclipped tone was found. Seat the calibrator on the "
            "microphone, switch it on, and lower the input gain if it overloads."
        )
    return spl - float(np.median(steady))
