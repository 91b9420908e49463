"""The ways to run `esfera calibrate`."""

from __future__ import annotations

import contextlib
import logging

from ...dsp.errors import EsferaError
from ...dsp.sound_level import sound_levels
from ...files.audio import AudioFile, chunks
from ...layouts.layout import output_count
from ...renderer.calibration import recorder
from ...renderer.calibration.goal import channels_of
from ...renderer.calibration.handheld import HIGHEST_DBA, LOWEST_DBA, parse_reading
from ...renderer.calibration.jack_room import CLIENT, serve_room
from ...renderer.calibration.loop import MicrophoneLoop
from ...renderer.calibration.microphone import full_scale_from_tone
from ...renderer.calibration.playing import open_live
from ...renderer.calibration.programme import RATE
from ...renderer.calibration.readings import calibrate_from_readings
from ...renderer.calibration.recording import Recording
from ...renderer.calibration.result import Calibration
from ...renderer.calibration.rig import SoundCardRig
from ...renderer.calibration.room import FULL_SCALE_SPL, SimulatedRig
from ...renderer.calibration.solo import walk_round
from ...renderer.calibration.verdicts import Reference
from ..options import print_table, progress_bar
from .asking import take_readings
from .request import Request
from .saving import check_output, save_and_tell

log = logging.getLogger("esfera")

AnyRig = SoundCardRig | SimulatedRig


def run(request: Request) -> int:
    """Returns the exit status."""
    if request.mode in _TOOLS:
        _TOOLS[request.mode](request)
        return 0
    check_output(request.output)
    calibration = _METHODS[request.mode](request)
    simulated = request.simulate or CLIENT in (request.device or "").lower()
    return save_and_tell(calibration.model_copy(update={"simulated": simulated}), request.output)


def _rig(request: Request, plays: bool = True) -> AnyRig:
    if request.simulate:
        return SimulatedRig(request.to, request.room())
    outputs = output_count(request.layout) if plays else 0
    microphone = request.mic_channel, request.mic_format
    return SoundCardRig(request.to, outputs, request.choice, *microphone, progress_bar)


def _wait_for(instruction: str) -> None:
    try:
        input(f"{instruction}, then press Enter. ")
    except EOFError:
        raise EsferaError(
            "nobody answered. Run it in a terminal, or give --full-scale-spl."
        ) from None


def _from_calibrator(request: Request, spl: float, rig: AnyRig | None) -> float:
    if request.calibrator_recording:
        with contextlib.closing(AudioFile(request.calibrator_recording)) as sound:
            tone = Recording(sound, request.mic_channel or 1)
            return full_scale_from_tone(tone, spl, request.microphone)
    if not isinstance(rig, SoundCardRig):
        raise EsferaError("--calibrator needs its tone. Give that with --calibrator-recording.")
    _wait_for("Put the calibrator on the microphone and switch it on")
    full_scale = full_scale_from_tone(rig.listen(3), spl, request.microphone)
    print(f"At this input gain, --full-scale-spl is {full_scale:.2f}.")
    _wait_for("Take the calibrator off, and put the microphone at the listening position")
    return full_scale


def _from_meter(request: Request, text: str, live: bool) -> tuple[int, float]:
    channel = channels_of(request.layout)[0]
    if text.strip().lower() == "ask" and live:
        rough = request.goal._replace(tolerance_db=6.0)  # any clear reading will do
        output = take_readings(request, rough, [channel]).outputs.get(channel)
        if not output or output.untrimmed_dba is None or set(output.faults) - {"weak"}:
            raise EsferaError(f"loudspeaker {channel} gave no usable reading. Check it.")
        return channel, output.untrimmed_dba
    reading = parse_reading(text)
    if reading is None or not LOWEST_DBA <= reading <= HIGHEST_DBA:
        raise EsferaError(
            f"--meter-reading {text}: give the dBA of loudspeaker {channel} at alignment level, "
            f"from {LOWEST_DBA} to {HIGHEST_DBA}{', or the word ask' * live}."
        )
    return channel, reading


def _reference(request: Request, rig: AnyRig | None) -> Reference:
    stated = request.microphone.estimated_full_scale
    if request.full_scale_spl:
        return Reference("the stated full scale", request.full_scale_spl)
    if request.calibrator:
        full_scale = _from_calibrator(request, request.calibrator, rig)
        return Reference(f"a {request.calibrator:g} dB calibrator", full_scale)
    if request.meter_reading:
        reading = _from_meter(request, request.meter_reading, rig is not None)
        return Reference(f"a meter reading of loudspeaker {reading[0]}", reading=reading)
    if request.simulate:
        return Reference("the simulated microphone", FULL_SCALE_SPL)
    if stated is None:
        file = f"{request.mic_file} does not give the converter's gain, so " * bool(
            request.mic_file
        )
        raise EsferaError(
            f"{file}the absolute level is unknown. Give --full-scale-spl, --calibrator 94, "
            f"--meter-reading {'ask' if rig else 'DBA'}, or a UMIK's --mic-file. "
            "For the other ways to measure, see 'esfera calibrate --help'."
        )
    log.warning(
        "The level is an estimate from the microphone's sensitivity line, and may be many dB off. "
        "--calibrator or --meter-reading makes it a measurement."
    )
    return Reference("the microphone file's sensitivity (an estimate)", stated, estimate=True)


def _microphone(request: Request) -> Calibration:
    rig = _rig(request)
    reference = _reference(request, rig)
    loop = MicrophoneLoop(rig, request.layout, request.goal, reference, request.microphone)
    calibration = loop.run()
    log.info("The loudspeakers played for %.0f s.", loop.seconds)
    return calibration


def _open_recording(request: Request) -> Recording:
    assert request.recording
    return Recording(AudioFile(request.recording), request.mic_channel, request.mic_format)


def _recording(request: Request) -> Calibration:
    with contextlib.closing(_open_recording(request)) as recording:
        return recorder.analyse_recording(
            recording,
            request.layout,
            request.goal,
            _reference(request, None),
            request.microphone,
            request.applied(),
            request.rate or RATE,
        )


def _meter(request: Request) -> Calibration:
    return take_readings(request, request.goal).calibration()


def _readings(request: Request) -> Calibration:
    assert request.readings
    return calibrate_from_readings(request.readings, request.layout, request.goal)


def _write_signal(request: Request) -> None:
    path, layout = request.write_signal, request.layout
    assert path
    seconds = recorder.write_signal(
        path, request.to, layout, request.rate or RATE, request.applied()
    )
    print(
        f"Wrote {path}: {output_count(layout)} channels, {seconds:.0f} s. Start the recorder, then "
        "play each channel to its own output at unity gain. After 3 s the noise rises in steps to "
        "alignment level, which may be loud."
    )


def _walk(request: Request) -> None:
    speakers = {speaker.channel: speaker for speaker in request.layout.speakers}

    def announce(channel: int) -> None:
        speaker = speakers[channel]
        place = f"azimuth {speaker.azimuth:g}, elevation {speaker.elevation:g}"
        print(f"Loudspeaker {channel}: {place} {speaker.label}".rstrip(), flush=True)

    with open_live(request.to, request.choice, {}) as live, contextlib.suppress(KeyboardInterrupt):
        walk_round(
            live.session, sorted(speakers), request.start_level, request.seconds or 2, announce
        )


def _sound_level(request: Request) -> None:
    rig = None if request.recording else _rig(request, plays=False)
    reference = _reference(request, rig)
    recording = rig.listen(request.seconds or 10) if rig else _open_recording(request)
    with contextlib.closing(recording):
        rate = recording.rate
        pieces = (request.microphone.corrected(p[0], rate) for p in chunks(recording, 10 * rate))
        found = sound_levels(pieces, rate)
    full_scale = reference.full_scale_spl or 0.0
    rows = [[w, *(f"{max(x + full_scale, 0):.1f}" for x in levels)] for w, levels in found.items()]
    print_table(
        ["dB (estimate)" if reference.estimate else "dB", "Leq", "Fast max", "Slow max"], rows
    )


def _jack_room(request: Request) -> None:
    def ready() -> None:
        print(
            f"ready: now run esfera calibrate --to {request.to} --device {CLIENT} "
            f"--full-scale-spl {FULL_SCALE_SPL:g}",
            flush=True,
        )

    with contextlib.suppress(KeyboardInterrupt):
        serve_room(request.room, ready)


_METHODS = {
    "microphone": _microphone,
    "recording": _recording,
    "meter": _meter,
    "readings": _readings,
}
_TOOLS = {
    "write_signal": _write_signal,
    "walk": _walk,
    "sound_level": _sound_level,
    "jack_room": _jack_room,
}
