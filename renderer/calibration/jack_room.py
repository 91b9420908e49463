"""The simulated room as a JACK client, which looks like a sound card with a microphone."""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np

from ...dsp.errors import EsferaError
from .room import SimulatedRoom

CLIENT = "esfera-room"


def serve_room(room_at: Callable[[int], SimulatedRoom], ready: Callable[[], None]) -> None:
    """Runs until Ctrl-C or the server's end. `room_at` makes the room for a sample rate."""
    try:
        import jack
    except (ImportError, OSError):
        raise EsferaError(
            "--jack-room needs JACK and the JACK-Client package: pip install 'esfera[jack]'. "
            "To rehearse without them, use --simulate."
        ) from None
    try:
        client = jack.Client(CLIENT, use_exact_name=True, no_start_server=True)
    except jack.JackError:
        raise EsferaError(
            f"no JACK server runs, or it already has a client '{CLIENT}'. Start one, say with "
            "'jackd -d dummy -p 2048', or rehearse without it with --simulate."
        ) from None
    room, ended = room_at(client.samplerate), threading.Event()
    feeds = [client.inports.register(f"loudspeaker_{n + 1}") for n in range(room.inputs)]
    capsules = [client.outports.register(f"microphone_{n + 1}") for n in range(room.outputs)]

    def process(frames: int) -> None:
        heard = room.hear(np.array([port.get_array() for port in feeds]))
        for port, samples in zip(capsules, heard, strict=True):
            port.get_array()[:] = samples

    client.set_process_callback(process)
    client.set_shutdown_callback(lambda status, reason: ended.set())
    with client:
        ready()
        while not ended.wait(0.5):
            pass
