"""A researcher's own method. It runs in a process of its own, so it may crash or hang."""

from __future__ import annotations

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...dsp.errors import EsferaError, suggest
from ...dsp.harmonics import order_of
from ...dsp.native.arrays import Array
from ...files.audio import AudioArray, AudioFile, Sound
from ...files.tables import write_table
from ...files.wave import write_audio
from .sphere import RATE, SPEAKERS, layout

PLACEHOLDERS = ("input", "output", "to", "speakers")
LONGEST_DELAY = RATE // 2
_PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}")
_CALLER = Path(__file__).with_name("call_function.py")


class External(NamedTuple):
    """Either a command's arguments, with placeholders, or a function as module:name."""

    arguments: tuple[str, ...] = ()
    function: str = ""


class Output(NamedTuple):
    audio: Array  # feeds or a field, in time with the input
    latency: int | None  # in frames
    load: float | None  # CPU seconds per second of sound


def check_command(name: str, method: External, parameters: Mapping[str, Any]) -> None:
    if method.function:
        return
    used = [found for part in method.arguments for found in _PLACEHOLDER.findall(part)]
    if unknown := [found for found in used if found not in (*PLACEHOLDERS, *parameters)]:
        raise EsferaError(
            f"--command {name}: {{{unknown[0]}}} has no value. {suggest(unknown[0], PLACEHOLDERS)} "
            f"For a parameter, add --set {name}.{unknown[0]}=VALUE."
        )
    if missing := [needed for needed in ("input", "output", *parameters) if needed not in used]:
        raise EsferaError(f"--command {name}: it has no {{{missing[0]}}}. Put that in the command.")


def _last_words(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - 2000, 0))
        lines = file.read().decode(errors="replace").strip().splitlines()
    return f" It said: {lines[-1].strip()[:300]}" if lines else ""


def _run(arguments: Sequence[str], folder: Path, timeout: float) -> None:
    with (folder / "log").open("wb") as log:
        try:
            process = subprocess.Popen(
                arguments, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        except OSError as error:
            raise EsferaError(
                f"'{arguments[0]}' cannot be started ({error.strerror}). Check its name and path."
            ) from None
    try:
        status = process.wait(timeout)
    except subprocess.TimeoutExpired:
        raise EsferaError(f"it was stopped after {timeout:g} s. Raise --timeout.") from None
    finally:
        if process.returncode is None:
            if sys.platform != "win32":  # with whatever it started
                with contextlib.suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
    if status:
        ending = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
        raise EsferaError(f"it {ending}.{_last_words(folder / 'log')}")


def _checked(sound: Sound, frames: int) -> Array:
    if sound.channels != SPEAKERS and not order_of(sound.channels):
        raise EsferaError(
            f"its output has {sound.channels} channels. Give {SPEAKERS} loudspeaker feeds, or "
            "AmbiX of order 1 to 7."
        )
    if sound.rate != RATE:
        raise EsferaError(f"its output is at {sound.rate} Hz. Keep the input's {RATE} Hz.")
    if sound.frames < frames - LONGEST_DELAY:
        raise EsferaError(f"its output has {sound.frames} frames of {frames}. Write them all.")
    return sound.read(0, min(sound.frames, frames))


def _children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _by_command(
    method: External, field: Array, values: Mapping[str, Any], folder: Path, timeout: float
) -> tuple[Array, float]:
    paths = {"input": "input.wav", "output": "output.wav", "speakers": "speakers.csv"}
    values = {**values, **{name: folder / file for name, file in paths.items()}}
    write_audio(values["input"], [field], len(field), RATE)
    speakers = [(s.channel, s.azimuth, s.elevation, s.distance) for s in layout().speakers]
    write_table(values["speakers"], [("channel", "azimuth", "elevation", "distance"), *speakers])
    # Filled in after the command was split, so no value can become another argument.
    arguments = [_PLACEHOLDER.sub(lambda m: str(values[m[1]]), part) for part in method.arguments]
    before = _children_cpu()
    _run(arguments, folder, timeout)
    seconds = _children_cpu() - before
    if not values["output"].exists():
        raise EsferaError(f"it wrote nothing to {{output}}.{_last_words(folder / 'log')}")
    with contextlib.closing(AudioFile(values["output"])) as file:
        return _checked(file, field.shape[1]), seconds


def _typed(value: Any) -> Any:
    """Numbers, true and false reach a function as such."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _by_function(
    method: External, field: Array, parameters: Mapping[str, Any], folder: Path, timeout: float
) -> tuple[Array, float]:
    np.save(folder / "input.npy", field)
    keywords = json.dumps({name: _typed(value) for name, value in parameters.items()})
    caller = [sys.executable, "-P", str(_CALLER)]
    _run([*caller, method.function, str(folder), str(RATE), keywords], folder, timeout)
    if not (folder / "output.npz").exists():
        raise EsferaError(f"it ended without returning.{_last_words(folder / 'log')}")
    with np.load(folder / "output.npz") as saved:
        sound = AudioArray(saved["audio"], RATE, "its output")
        return _checked(sound, field.shape[1]), float(saved["seconds"])


def _delay(audio: Array, pressure: Array) -> int:
    from scipy import fft

    heard = audio.sum(axis=0) if len(audio) == SPEAKERS else audio[0]
    size = fft.next_fast_len(len(pressure) + LONGEST_DELAY, real=True)
    cross = fft.rfft(heard.astype(float), size) * fft.rfft(pressure, size).conj()
    # Half whitened, so that the pitch of a voice makes no peaks of its own.
    match = fft.irfft(cross / (np.sqrt(np.abs(cross)) + 1e-30), size)
    lags = np.arange(-LONGEST_DELAY, LONGEST_DELAY + 1)
    return int(lags[np.abs(match[lags]).argmax()])


def run_external(
    method: External, parameters: Mapping[str, Any], field: Array, to: str, timeout: float
) -> Output:
    """The method's latency is measured, and removed."""
    padded = np.pad(field, [(0, 0), (0, LONGEST_DELAY)])  # so that a late method can finish
    with tempfile.TemporaryDirectory(prefix="esfera-bench-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            if method.function:
                audio, seconds = _by_function(method, padded, parameters, folder, timeout)
            else:
                values = {**parameters, "to": to}
                audio, seconds = _by_command(method, padded, values, folder, timeout)
        except EsferaError as error:  # the scratch folder is gone by the time this is read
            raise EsferaError(str(error).replace(f"{folder}{os.sep}", "")) from None
    delay = _delay(audio, padded[0])
    audio = np.pad(audio, [(0, 0), (LONGEST_DELAY, LONGEST_DELAY)])[:, LONGEST_DELAY + delay :]
    return Output(audio[:, : field.shape[1]], delay, seconds * RATE / padded.shape[1] or None)
