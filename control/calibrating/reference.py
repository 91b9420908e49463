"""Where the microphone's absolute level comes from."""

from __future__ import annotations

import contextlib
import logging

from ...dsp.errors import EsferaError
from ...files.audio import AudioFile
from ...renderer.calibration.capsules import Recording
from ...renderer.calibration.goal import channels_of
from ...renderer.calibration.handheld import HIGHEST_DBA, LOWEST_DBA, parse_reading
from ...renderer.calibration.microphone import full_scale_from_tone
from ...renderer.calibration.room import FULL_SCALE_SPL
from ...renderer.calibration.sound_card import SoundCardRig
from ...renderer.calibration.verdicts import Reference
from .asking import take_readings
from .request import Request

log = logging.getLogger("esfera")

_TONE_SECONDS = 3


def reference_for(request: Request, rig: SoundCardRig | None = None) -> Reference:
    """May ask the operator, and listen through `rig`."""
    stated = request.microphone.estimated_full_scale  # a bad file is refused before any question
    if request.full_scale_spl is not None:
        return Reference("the stated full scale", request.full_scale_spl)
    if request.calibrator is not None:
        full_scale = _from_calibrator(request, request.calibrator, rig)
        return Reference(f"a {request.calibrator:g} dB calibrator", full_scale)
    if request.meter_reading is not None:
        channel = channels_of(request.layout)[0]
        reading = channel, _from_meter(request, request.meter_reading, channel)
        return Reference(f"a meter reading of loudspeaker {channel}", reading=reading)
    if request.simulate:
        return Reference("the simulated microphone", FULL_SCALE_SPL)
    if stated is None:
        cause = f"{request.mic_file} does not give the converter's gain, so "
        meter = f"--meter-reading {'DBA' if request.recording else 'ask'}, "
        raise EsferaError(
            f"{cause if request.mic_file else ''}the absolute level is unknown. Give "
            f"--full-scale-spl, --calibrator 94, {'' if request.sound_level else meter}or a UMIK's "
            "--mic-file. For the other ways to measure, see 'esfera calibrate --help'."
        )
    log.warning(
        "The level is an estimate from the microphone's sensitivity line, and may be many dB off. "
        "--calibrator makes it a measurement."
    )
    return Reference("the microphone file's sensitivity (an estimate)", stated, estimate=True)


def _wait_for(instruction: str) -> None:
    try:
        input(f"{instruction}, then press Enter. ")
    except EOFError:
        raise EsferaError(
            "nobody answered. Run it in a terminal, or give --full-scale-spl."
        ) from None


def _from_calibrator(request: Request, spl: float, rig: SoundCardRig | None) -> float:
    if request.calibrator_recording:
        with contextlib.closing(AudioFile(request.calibrator_recording)) as sound:
            tone = Recording(sound, request.mic_channel or 1)
            return full_scale_from_tone(tone, spl, request.microphone)
    if rig is None:
        raise EsferaError("--calibrator needs its tone. Give that with --calibrator-recording.")
    _wait_for("Put the calibrator on the microphone and switch it on")
    full_scale = full_scale_from_tone(rig.listen(_TONE_SECONDS), spl, request.microphone)
    print(f"At this input gain, --full-scale-spl is {full_scale:.2f}.")
    _wait_for("Take the calibrator off, and put the microphone at the listening position")
    return full_scale


def _from_meter(request: Request, text: str, channel: int) -> float:
    if text.strip().lower() == "ask" and not request.recording:
        rough = request.goal._replace(tolerance_db=6.0)  # any clear reading will do
        output = take_readings(request, rough, [channel]).outputs.get(channel)
        if not output or output.untrimmed_dba is None or set(output.faults) - {"weak"}:
            raise EsferaError(f"loudspeaker {channel} gave no usable reading. Check it.")
        return output.untrimmed_dba
    reading = parse_reading(text)
    if reading is None:
        raise EsferaError(
            f"--meter-reading {text}: give the dBA of loudspeaker {channel} at alignment level, "
            f"from {LOWEST_DBA} to {HIGHEST_DBA}{'' if request.recording else ', or the word ask'}."
        )
    return reading
