"""Plays test signals through the engine, so that they pass the real corrections and limiter."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping

from ...dsp.native.arrays import QUANTUM, Array
from ...files.audio import Sound
from ..engine.branches import Branch, Stage
from ..engine.port import Port
from ..inputs.playback import Reader, Stream
from ..live import DeviceChoice, Live
from ..model.scene import Scene
from ..outputs.loudspeakers import Correction
from ..outputs.routing import Routing
from ..session import Session
from .applying import corrections_of
from .result import Output

_PIECE = 256 * QUANTUM


def _calibrate(settings: Mapping[int, Output]) -> Callable[[Routing, int], tuple[Correction, ...]]:
    """Subwoofers stay silent, so that nothing else sounds while a loudspeaker is measured."""

    def corrections(routing: Routing, rate: int) -> tuple[Correction, ...]:
        assert routing.layout
        given = [
            settings.get(s.channel, Output(channel=s.channel)) for s in routing.layout.speakers
        ]
        silent = [Correction(subwoofer.channel, 0.0) for subwoofer in routing.layout.subwoofers]
        return (*corrections_of(given, rate), *silent)

    return corrections


def open_live(to: str, choice: DeviceChoice, settings: Mapping[int, Output]) -> Live:
    """Not yet started. The settings take the place of the layout's distance compensation."""
    return Live(Scene(layout=to), choice, calibrate=_calibrate(settings))


def branch_for(session: Session, reader: Reader, rows: range) -> Branch:
    engine = session.engine
    return Branch(Stage([reader], reader.block), engine.feeds, rows, engine.uptime, engine.rate)


def start_branch(session: Session, branch: Branch) -> None:
    session.edit(lambda batch: session.engine.paths.change(batch, add=[branch]))


def rendered(sound: Sound, to: str, settings: Mapping[int, Output], rate: int) -> Iterator[Array]:
    """What the outputs would carry, as fast as it can be worked out."""
    session = Session(Scene(layout=to), rate, limit=True, calibrate=_calibrate(settings))
    with contextlib.closing(session):
        stream, port = Stream(sound, rate, False, 0), Port(session.engine)
        start_branch(session, branch_for(session, stream.reader, range(sound.channels)))
        for _ in range(0, round(stream.reader.length), _PIECE):
            stream.fill(_PIECE / rate)
            yield port.pull(_PIECE)
