"""Finding sound cards by name, and choosing one."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..dsp.errors import EsferaError
from .portaudio import portaudio

NULL = "null"
_BEST_HOSTS = ("ASIO", "JACK", "Core Audio", "Windows WASAPI")
_MOST_DEVICE_CHANNELS = 1024


class Device(NamedTuple):
    number: int  # valid only until PortAudio is restarted
    name: str
    host: str
    inputs: int
    outputs: int
    rate: int
    default: bool = False

    @property
    def label(self) -> str:
        return f"{self.name}, {self.host}"


def list_devices() -> list[Device]:
    library = portaudio()
    hosts, default = library.query_hostapis(), library.default.device[1]
    return [
        Device(
            number,
            found["name"],
            hosts[found["hostapi"]]["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            round(found["default_samplerate"]),
            number == default,
        )
        for number, found in enumerate(library.query_devices())
    ]


def _rank(device: Device) -> int:
    hosts = (rank for rank, host in enumerate(_BEST_HOSTS) if device.host.startswith(host))
    return next(hosts, len(_BEST_HOSTS))


def _too_few(problem: str) -> EsferaError:
    return EsferaError(
        f"{problem} Choose another with --device ('esfera devices' lists them), a smaller layout "
        "with --to, or --device null. On Windows, install the interface's ASIO driver."
    )


def find_device(name: str, kind: str = "outputs") -> Device:
    """By its whole name or label, or by words from it. `kind` is "inputs" or "outputs"."""
    devices = [device for device in list_devices() if getattr(device, kind)]
    wanted = name.strip().lower()
    matches = [d for d in devices if wanted in (d.name.lower(), d.label.lower())] or [
        d for d in devices if all(word in d.label.lower() for word in wanted.split())
    ]
    if len({device.name for device in matches}) == 1:
        return min(matches, key=_rank)
    problem = "several devices match" if matches else f"no device with {kind} matches"
    choices = "; ".join(f"'{device.label}'" for device in matches or devices) or "none is connected"
    raise EsferaError(f"{problem} '{name}'. Name one of these: {choices}.")


def choose_output(name: str | None, outputs: int) -> Device:
    """Without a name: the system's default for two channels, else a card that has enough."""
    if name:
        device = find_device(name)
        if device.outputs < outputs:
            raise _too_few(
                f"'{device.label}' has {device.outputs} outputs, and {outputs} are needed."
            )
        return device
    able = [device for device in list_devices() if device.outputs >= outputs]
    if outputs > 2:  # ALSA's software devices claim dozens of channels, whatever is plugged in
        able = [device for device in able if device.host != "ALSA" or "(hw:" in device.name]
    if not able:
        raise _too_few(f"no sound card has {outputs} outputs.")
    return min(able, key=lambda device: (not (device.default and outputs <= 2), _rank(device)))


def parse_channels(text: str) -> tuple[int, ...]:
    """Device channels, from 0, out of text such as "9-32" or "1-16,25-32"."""
    channels: list[int] = []
    for part in re.split(r"[,;\s]+", text.strip()):
        found = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= _MOST_DEVICE_CHANNELS:
            raise EsferaError(f"'{part}' is not a channel or a range. Write, say, 1-16,25-32.")
        if twice := set(channels).intersection(range(first - 1, last)):
            raise EsferaError(
                f"channel {min(twice) + 1} is listed twice. Give each output its own."
            )
        channels += range(first - 1, last)
    return tuple(channels)
