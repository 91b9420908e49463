"""The ways to run `esfera calibrate`."""

from __future__ import annotations

import contextlib
import logging

from ...dsp.errors import EsferaError
from ...dsp.sound_level import sound_levels
from ...files.audio import AudioFile, chunks
from ...layouts.layout import output_count
from ...renderer.calibration.capsules import Recording
from ...renderer.calibration.loop import MicrophoneLoop, Rig
from ...renderer.calibration.measuring import at_full_scale
from ...renderer.calibration.playing import open_live
from ...renderer.calibration.programme import RATE
from ...renderer.calibration.reading_table import calibrate_from_readings
from ...renderer.calibration.result import Calibration
from ...renderer.calibration.room import SimulatedRig
from ...renderer.calibration.signal_file import analyse_recording, write_signal
from ...renderer.calibration.solo import Solo
from ...renderer.calibration.sound_card import SoundCardRig
from ..options import print_table, progress_bar
from .asking import take_readings
from .reference import reference_for
from .request import Request
from .saving import check_output, save_and_tell

log = logging.getLogger("esfera")

_WALK_SECONDS, _LEVEL_SECONDS = 2, 10


def run(request: Request) -> int:
    """Returns the exit status."""
    if tool := _TOOLS.get(request.mode):
        tool(request)
        return 0
    check_output(request.output, request.simulate)
    calibration = _METHODS.get(request.mode, _microphone)(request)
    calibration = calibration.model_copy(update={"simulated": request.simulate})
    return save_and_tell(calibration, request.output)


def _sound_card(request: Request, outputs: int) -> SoundCardRig:
    microphone = request.mic_channel, request.mic_format
    return SoundCardRig(request.to, outputs, request.choice, *microphone, progress_bar)


def _microphone(request: Request) -> Calibration:
    card = None if request.simulate else _sound_card(request, output_count(request.layout))
    rig: Rig = card or SimulatedRig(request.to, request.room())
    reference = reference_for(request, card)
    loop = MicrophoneLoop(rig, request.layout, request.goal, reference, request.microphone)
    calibration = loop.run()
    log.info("The loudspeakers played for %.0f s.", loop.seconds)
    return calibration


def _open_recording(request: Request) -> Recording:
    assert request.recording
    return Recording(AudioFile(request.recording), request.mic_channel, request.mic_format)


def _recording(request: Request) -> Calibration:
    with contextlib.closing(_open_recording(request)) as recording:
        return analyse_recording(
            recording,
            request.layout,
            request.goal,
            reference_for(request),
            request.microphone,
            request.applied(),
            request.rate or RATE,
        )


def _handheld(request: Request) -> Calibration:
    return take_readings(request, request.goal).calibration()


def _readings(request: Request) -> Calibration:
    assert request.readings
    return calibrate_from_readings(request.readings, request.layout, request.goal)


def _write_signal(request: Request) -> None:
    path, layout = request.write_signal, request.layout
    assert path
    seconds = write_signal(path, request.to, layout, request.rate or RATE, request.applied())
    print(
        f"Wrote {path}: {output_count(layout)} channels, {seconds:.0f} s. Start the recorder, then "
        "play each channel to its own output at unity gain. After 3 s the noise rises in steps to "
        "alignment level, which may be loud."
    )


def _walk(request: Request) -> None:
    speakers = sorted(request.layout.speakers, key=lambda speaker: speaker.channel)
    with open_live(request.to, request.choice, {}) as live, contextlib.suppress(KeyboardInterrupt):
        solo = Solo(live.session)
        for speaker in speakers:
            place = f"azimuth {speaker.azimuth:g}, elevation {speaker.elevation:g}"
            print(f"Loudspeaker {speaker.channel}: {place} {speaker.label}".rstrip(), flush=True)
            solo.announce(speaker.channel, request.start_level, request.seconds or _WALK_SECONDS)
            if live.status.lost:
                raise EsferaError("the sound card was lost. Reconnect it, and start again.")


def _sound_level(request: Request) -> None:
    card = None if request.recording else _sound_card(request, 0)
    reference = reference_for(request, card)
    recording = card.listen(request.seconds or _LEVEL_SECONDS) if card else _open_recording(request)
    with contextlib.closing(recording):
        rate = recording.rate
        if any(at_full_scale(piece[0]) for piece in chunks(recording, rate)):
            log.warning("The input overloads, so these levels are too low. Lower its gain.")
        pieces = (request.microphone.corrected(p[0], rate) for p in chunks(recording, 10 * rate))
        found = sound_levels(pieces, rate)
    full_scale = reference.full_scale_spl or 0.0
    rows = [[w, *(f"{max(x + full_scale, 0):.1f}" for x in levels)] for w, levels in found.items()]
    print_table(
        ["dB (estimate)" if reference.estimate else "dB", "Leq", "Fast max", "Slow max"], rows
    )


_METHODS = {"--recording": _recording, "--handheld": _handheld, "--readings": _readings}
_TOOLS = {"--write-signal": _write_signal, "--walk": _walk, "--sound-level": _sound_level}
