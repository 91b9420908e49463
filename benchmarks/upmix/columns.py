"""Every reported figure: its key in CSV and JSON, its heading, and what it means."""

from __future__ import annotations

from typing import NamedTuple

from ...files.report import number
from .interaural import LEVEL_FROM_HZ, TIME_BELOW_HZ
from .metrics import SDR_LIMIT_DB


class Column(NamedTuple):
    key: str
    title: str
    unit: str
    decimals: int
    about: str
    sign: int = 1  # 1 if lower is better, -1 if higher is, 0 if it is not ranked

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def text(self, value: float | None) -> str:
        return number(value, self.decimals)


MISPLACED = Column(
    "misplaced_percent",
    "Misplaced",
    "%",
    1,
    "The share of each band's energy, per 43 ms, that comes from the wrong loudspeakers.",
)
COVARIANCE = Column(
    "covariance_percent",
    "Covariance",
    "%",
    0,
    "The long-term error of the third-order spatial covariance. It shows blur in diffuse "
    "sound, which misplaced energy rewards.",
)
FEEDS = (
    MISPLACED,
    Column(
        "direction_deg",
        "Direction",
        "°",
        1,
        "The angle between the energy vector and the reference's, per band and 43 ms.",
    ),
    COVARIANCE,
    Column(
        "colouration_db",
        "Colouration",
        "dB",
        2,
        "The RMS error of the long-term third-octave levels, with their mean removed.",
    ),
    Column(
        "sdr_db",
        "SDR",
        "dB",
        1,
        "Signal-to-distortion ratio of the 24 waveforms, after one filter common to all. Higher "
        f"is better, up to {SDR_LIMIT_DB:g}. Decorrelation counts as distortion.",
        -1,
    ),
)
COST = (
    Column("cpu_percent", "CPU", "%", 1, "Of one core in real time, while other jobs ran.", 0),
    Column(
        "latency_ms",
        "Latency",
        "ms",
        1,
        "As the engine reports it; for your own methods, the delay found in their output.",
        0,
    ),
)
_CUES = (
    Column(
        "ild_db",
        "ILD",
        "dB",
        1,
        f"The error of the interaural level difference, from {LEVEL_FROM_HZ:g} Hz up.",
    ),
    Column(
        "itd_us",
        "ITD",
        "µs",
        0,
        f"The error of the interaural time difference, from the phase below {TIME_BELOW_HZ:g} Hz.",
    ),
    Column(
        "coherence",
        "IC",
        "",
        3,
        f"The error of the interaural coherence (0 to 1), below {TIME_BELOW_HZ:g} Hz.",
    ),
    Column(
        "colouration_db",
        "Timbre",
        "dB",
        1,
        "Colouration at the two ears, where loudspeakers that share a signal interfere.",
    ),
)
CENTRE = tuple(cue._replace(key=f"centre_{cue.key}") for cue in _CUES)
OFF_CENTRE = tuple(
    cue._replace(key=f"off_centre_{cue.key}", title=f"{cue.title} off") for cue in _CUES
)
EARS = (*CENTRE, *OFF_CENTRE)
LEVEL = Column(
    "level_db", "Level", "dB", 1, "Total energy against the reference. No other figure uses it.", 0
)
ALL = (*FEEDS, *EARS, LEVEL, *COST)
