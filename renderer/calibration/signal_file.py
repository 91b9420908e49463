"""Calibrating with a recorder: write the signal, play and record it elsewhere, analyse it here."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from ...dsp.errors import EsferaError
from ...files.audio import chunks
from ...files.wave import write_audio
from ...layouts.layout import Layout, output_count
from .capsules import Recording
from .goal import Goal, channels_of
from .measuring import survey
from .microphone import Microphone
from .playing import rendered
from .programme import RATE, Programme
from .result import Calibration, Output
from .verdicts import Assessment, Reference


def _untouched(layout: Layout) -> dict[int, Output]:
    return {channel: Output(channel=channel) for channel in channels_of(layout)}


def write_signal(
    path: Path, to: str, layout: Layout, rate: int, applied: Mapping[int, Output] | None = None
) -> float:
    """Returns its length in seconds. With `applied`, it passes those corrections."""
    programme = Programme(channels_of(layout), output_count(layout), for_a_file=True)
    plain = rate == RATE and not applied and not layout.subwoofer_crossover
    pieces = chunks(programme) if plain else rendered(programme, to, applied or {}, rate)
    write_audio(path, pieces, programme.channels, rate)
    return programme.seconds


def analyse_recording(
    recording: Recording,
    layout: Layout,
    goal: Goal,
    reference: Reference,
    microphone: Microphone,
    applied: Mapping[int, Output] | None = None,
    rate: int = RATE,
) -> Calibration:
    """`applied` and `rate` are those that the signal was written with."""
    programme = Programme(channels_of(layout), output_count(layout), for_a_file=True)
    found = survey(recording, programme, microphone)
    if not found.heard:
        raise EsferaError(
            f"{recording.name}: the test signal for '{layout.name}' was not found in it. Record "
            f"all {programme.seconds:.0f} s of the file from --write-signal, give the same --to "
            "both times, and name the microphone's channel with --mic-channel."
        )
    assessment = Assessment(found, applied or _untouched(layout), layout, goal, reference, rate)
    notes = []
    if len(found.measurements) < len(programme.pairs):
        notes.append(f"The recording lacks part of the {programme.seconds:.0f} s of signal.")
    if applied:
        played = assessment.as_played()
        off = [str(c) for c in sorted(played) if {"off-target", "timing"} & set(played[c].faults)]
        if not off:
            return assessment.calibration("recording", played, *notes)
        notes.append(f"The earlier settings failed on {', '.join(off)}, so all were set afresh.")
    notes.append(
        "The levels are predicted from one recording. To prove them, write the signal and "
        "analyse its recording again, both with --calibration."
    )
    return assessment.calibration("recording", assessment.adjusted(), *notes)
