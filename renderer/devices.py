"""Finding sound cards by name, and choosing one."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Literal, NamedTuple

from ..dsp.errors import EsferaError
from .portaudio import portaudio

NULL = "null"
_BEST_HOSTS = ("ASIO", "JACK", "Core Audio", "Windows WASAPI")
_MOST_DEVICE_CHANNELS = 1024
# ALSA numbers cards in the order they appear, and Windows numbers a card moved to another socket.
_CARD_NUMBER = re.compile(r"(?<=\(hw:)\d+|(?<=\()\d+- ")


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

    @property
    def on_jack(self) -> bool:
        return self.host.startswith("JACK")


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


def _best(matches: list[Device], name: str) -> Device:
    """One card has another name under each driver, so only the best driver's names count."""
    best = min(map(_rank, matches))
    matches = [device for device in matches if _rank(device) == best]
    if len({device.name for device in matches}) > 1:
        raise EsferaError(f"several devices match '{name}'. Name one of these: {_labels(matches)}.")
    return matches[0]


def _labels(devices: list[Device]) -> str:
    return "; ".join(f"'{device.label}'" for device in devices)


def _matching(name: str, kind: Literal["inputs", "outputs"]) -> list[Device]:
    """By the whole name or label, or by words from it."""
    devices = [device for device in list_devices() if getattr(device, kind)]
    wanted = name.strip().lower()
    matches = [d for d in devices if wanted in (d.name.lower(), d.label.lower())] or [
        d for d in devices if all(word in d.label.lower() for word in wanted.split())
    ]
    if not matches:
        remedy = f"Name one of these: {_labels(devices)}" if devices else "None is connected"
        raise EsferaError(f"no device with {kind} matches '{name}'. {remedy}.")
    return matches


def find_device(name: str, kind: Literal["inputs", "outputs"] = "outputs") -> Device:
    return _best(_matching(name, kind), name)


def choose_output(name: str | None, outputs: int) -> Device:
    """Without a name: the system's default for two channels, else a card that has enough."""
    if name:
        matches = _matching(name, "outputs")
        if able := [device for device in matches if device.outputs >= outputs]:
            return _best(able, name)
        widest = max(matches, key=lambda device: device.outputs)
        raise _too_few(f"'{widest.label}' has {widest.outputs} outputs, and {outputs} are needed.")
    able = [device for device in list_devices() if device.outputs >= outputs]
    if outputs > 2:  # ALSA's software devices claim dozens of channels, whatever is plugged in
        able = [device for device in able if device.host != "ALSA" or "(hw:" in device.name]
    if not able:
        raise _too_few(f"no sound card has {outputs} outputs.")
    return min(able, key=lambda d: (not (d.default and outputs <= 2), _rank(d), not d.default))


def choose_input(name: str, output: Device) -> Device:
    """One stream cannot span two drivers, nor two ASIO cards."""
    matches = _matching(name, "inputs")
    able = [d for d in matches if d == output or d.host == output.host != "ASIO"]
    if not able:
        raise EsferaError(
            f"'{matches[0].label}' cannot run together with '{output.label}'. Name an "
            "--input-device with the same driver; with ASIO, only the card's own inputs work."
        )
    return _best(able, name)


def find_again(device: Device, known: Collection[str]) -> Device | None:
    """After a restart of PortAudio. No device whose label was `known` before stands in for it."""
    found = list_devices()
    unnumbered = _CARD_NUMBER.sub("", device.label)
    matches = [d for d in found if d.label == device.label] or [
        d for d in found if d.label not in known and _CARD_NUMBER.sub("", d.label) == unnumbered
    ]
    # A card's inputs and outputs may be listed apart, under one name.
    return max(matches, key=lambda d: (d.inputs > 0) == (device.inputs > 0), default=None)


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
