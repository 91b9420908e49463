"""What calls a Port in real time: a sound card's own thread, or the null device's."""

from __future__ import annotations

import contextlib
import os
import sys
import threading

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Floats2, zeros
from ..dsp.native.state import Processor
from ..dsp.native.system import call_back, now, observe, sleep
from .devices import Device
from .engine.port import Port, callback
from .portaudio import portaudio

_NULL_BUFFER_SECONDS = 0.05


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
                due = now()
            sleep(max(due - now(), 0.0))

    def close(self) -> None:
        self.port.closed.publish(1)
        self._thread.join()


class CardDriver:
    """A PortAudio stream whose callback is compiled code, so it never waits for the interpreter."""

    def __init__(self, port: Port, output: Device, input: Device | None, block: int) -> None:
        library, self.port = portaudio(), port
        pointer = library._ffi.cast
        devices = (input.number, output.number) if input else output.number
        channels = (port.device_inputs, port.device_outputs) if input else port.device_outputs
        try:
            self._stream = library._StreamBase(
                "duplex" if input else "output",
                samplerate=port.rate,
                blocksize=block,
                device=devices,
                channels=channels,
                dtype="float32",
                latency="low",
                clip_off=True,
                dither_off=True,
                callback=pointer("PaStreamCallback *", callback().address),
                userdata=pointer("void *", port.address),
            )
            latency = self._stream.latency
            port.slack = max(latency[1] if input else latency, 2 * block / port.rate)
            self._stream.start()
        except library.PortAudioError as error:
            raise EsferaError(
                f"'{output.label}' cannot be opened with {port.device_outputs} outputs at "
                f"{port.rate} Hz ({error.args[0]}). Close other programs that use it, or try "
                f"--rate {output.rate} or another --block."
            ) from None

    def close(self) -> None:
        """On a device that has vanished, this may never return."""
        self.port.closed.publish(1)
        self._stream.abort()
        self._stream.close()
