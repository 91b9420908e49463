"""What calls a Port in real time: a sound card's own thread, or the null device's."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from typing import Any

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Floats2, zeros
from ..dsp.native.state import Processor
from ..dsp.native.system import call_back, now, observe, sleep
from .devices import Device
from .engine.port import Port, callback
from .portaudio import join_com, open_streams, portaudio

_NULL_BUFFER_SECONDS = 0.05
_MOST_LATENCY_SECONDS = 1.0
_SILENT_SECONDS, _CLOSE_SECONDS = 0.5, 2.0


class NullDriver(Processor):
    """A device that keeps time and plays nothing. Its thread stays in compiled code."""

    port: Port
    callback: int
    given: Floats2
    out: Floats2

    def __init__(self, port: Port, block: int) -> None:
        self.port, self.callback = port, callback().address
        self.given, self.out = zeros(block, port.device_inputs), zeros(block, port.device_outputs)
        port.slack = _NULL_BUFFER_SECONDS
        self._thread = threading.Thread(target=self._play, name="esfera-null", daemon=True)
        self._thread.start()

    def _play(self) -> None:
        if sys.platform == "linux":  # as a sound card's thread would, where that is allowed
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        self.run()

    def process(self) -> None:
        port, due = self.port, now()
        while not observe(port.closed):
            call_back(self.callback, self.given, self.out, len(self.out), port)
            due += len(self.out) / port.rate
            if due < now() - port.slack:
                due = now() + 0.001  # too late to catch up, and other threads need a turn
            # Even the shortest sleep outlasts many blocks: on Windows it takes up to 16 ms.
            if due > now():
                sleep(max(due - now(), 0.0))

    def close(self) -> None:
        self.port.closed.publish(1)
        self._thread.join()


class CardDriver:
    """A PortAudio stream whose callback is compiled code, so it never waits for the interpreter.

    With no `output` it only listens. A `block` of 0 lets the device choose.
    """

    def __init__(self, port: Port, output: Device | None, input: Device | None, block: int) -> None:
        library, self.port, self._block = portaudio(), port, block
        device = output or input
        assert device
        self._on_jack = device.on_jack
        pointer, stream = library._ffi.cast, None
        try:
            stream = self._stream = library._StreamBase(
                "duplex" if input and output else "output" if output else "input",
                samplerate=port.rate,
                blocksize=block,
                device=(input and input.number, output and output.number),
                channels=(port.device_inputs, port.device_outputs),
                dtype="float32",
                latency="low" if output else "high",
                extra_settings=_host_settings(library, device),
                dither_off=True,  # clipping stays on, or +1.0 wraps round on an integer device
                callback=pointer("PaStreamCallback *", callback().address),
                userdata=pointer("void *", port.address),
            )
            latency = stream.latency[1] if input and output else stream.latency
            # With a JACK client as the device, the reported latency can underflow to a day.
            port.slack = max(min(latency, _MOST_LATENCY_SECONDS), 2 * block / port.rate)
            stream.start()
        except library.PortAudioError as error:
            if stream:  # which would keep the device from the next try
                stream.close()
            wanted = [f"{port.device_outputs} outputs"] * bool(output)
            wanted += [f"{port.device_inputs} inputs"] * bool(input)
            rate = f"--rate {device.rate} or " if device.rate != port.rate else ""
            raise EsferaError(
                f"'{device.label}' cannot be opened with {' and '.join(wanted)} at {port.rate} Hz "
                f"({error.args[0]}). Close other programs that use it"
                + (f", or try {rate}another --block." if output else ".")
            ) from None
        open_streams.append(self)

    def _is_called(self) -> bool:
        seen = self.port.blocks
        deadline = time.monotonic() + _SILENT_SECONDS + self._block / self.port.rate
        while self.port.blocks == seen and not self.port.closed.value:
            if time.monotonic() > deadline:
                break
            time.sleep(0.005)
        return self.port.blocks != seen

    def close(self) -> None:
        """Returns within seconds. The stream of a device that has vanished may stay open."""
        # Closing a stream whose JACK server has died makes PortAudio abort the process.
        closable = self in open_streams and (not self._on_jack or self._is_called())
        self.port.closed.publish(1)
        if closable:
            closer = threading.Thread(target=self._close, name="esfera-closer", daemon=True)
            closer.start()
            closer.join(_CLOSE_SECONDS)

    def _close(self) -> None:
        join_com()
        self._stream.abort()  # to stop would wait for a device that may be gone
        self._stream.close()
        with contextlib.suppress(ValueError):  # it was abandoned meanwhile
            open_streams.remove(self)


def _host_settings(library: Any, device: Device) -> Any:
    if device.host == "Core Audio":  # which otherwise keeps the card's rate, and resamples
        return library.CoreAudioSettings(change_device_parameters=True)
    return None
