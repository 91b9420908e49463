"""What `--calibration FILE` does to a session."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...dsp.errors import EsferaError
from ...dsp.listener_level import ListenerLevel
from ...dsp.signals import ALIGNMENT_RMS
from ...dsp.sound_level import weighting_power
from ...layouts.layout import Layout, outputs_of
from ..outputs.loudspeakers import Correction
from ..outputs.routing import Routing
from ..session import Session
from .equaliser import peak_sections
from .result import Output, fingerprint, load_calibration

log = logging.getLogger("esfera")

_CAPS_DBA = (30, 130)


def corrections_of(outputs: Iterable[Output], rate: int) -> tuple[Correction, ...]:
    return tuple(
        Correction(
            output.channel,
            10 ** (output.trim_db / 20) * (-1 if output.invert else 1),
            output.delay_ms / 1000,
            peak_sections(output.eq, rate),
        )
        for output in outputs
    )


class CalibrationFile:
    """Give `corrections` to a Session as `calibrate`. For live sound, then call `watch`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.calibration = calibration = load_calibration(self.path)
        if failures := calibration.failures:
            named = "; ".join(f"output {o.channel}: {', '.join(o.faults)}" for o in failures)
            log.warning("%s: not every loudspeaker passed (%s). See its report.", path, named)
        if calibration.simulated:
            log.warning("%s: made in the simulated room, so it fits no real one.", path)

    def check(self, layout: Layout) -> None:
        made_for = self.calibration
        if fingerprint(layout) != made_for.fingerprint:
            raise EsferaError(
                f"{self.path}: this calibration was made for another layout ('{made_for.layout}', "
                f"{len(made_for.outputs)} outputs), whose channels or positions differ from those "
                f"of '{layout.name}'. Choose that layout with --to, or calibrate this one."
            )
        wanted = {output.channel for output in outputs_of(layout)}
        if odd := wanted ^ {output.channel for output in made_for.outputs}:
            state = "is missing from" if min(odd) in wanted else "is not in the layout, but under"
            raise EsferaError(
                f"{self.path}: channel {min(odd)} {state} outputs. Correct it, or calibrate again."
            )

    def corrections(self, routing: Routing, rate: int) -> tuple[Correction, ...]:
        """Raises unless the routing leads to the loudspeakers that were calibrated."""
        if routing.layout is None:
            raise EsferaError(
                f"{self.path}: this calibration is for the loudspeaker layout "
                f"'{self.calibration.layout}', and the output has no loudspeakers. Choose that "
                "layout with --to, or leave out --calibration."
            )
        self.check(routing.layout)
        return corrections_of(self.calibration.outputs, rate)

    def watch(self, session: Session, cap_dba: float | None = None) -> ListenerLevel:
        """Starts estimating the level at the listener. Call it before the sound starts."""
        if cap_dba is not None and not _CAPS_DBA[0] <= cap_dba <= _CAPS_DBA[1]:
            raise EsferaError(
                f"a cap of {cap_dba:g} dBA is not possible. Use {_CAPS_DBA[0]} to {_CAPS_DBA[1]}."
            )
        if cap_dba is not None and self.calibration.estimate:
            raise EsferaError(
                f"{self.path}: its levels are an estimate from the microphone's file, which is no "
                "basis for a cap. Calibrate again with --calibrator or --meter-reading."
            )
        engine = session.engine
        level = ListenerLevel(
            engine.outputs, self._sensitivities(len(engine.outputs)), engine.rate, cap_dba
        )
        session.edit(lambda batch: engine.guards.change(batch, add=[level]))
        return level

    def _sensitivities(self, rows: int) -> list[float]:
        pink = ALIGNMENT_RMS**2 * weighting_power("A", np.geomspace(20, 20_000, 500)).mean()
        outputs = self.calibration.outputs
        known = {o.channel: o.untrimmed_dba for o in outputs if o.untrimmed_dba is not None}
        # One that was not measured may work after all, so it counts as the loudest that was.
        loudest = max(known.values(), default=None)
        found = [0.0] * rows
        for output in outputs:
            # Likewise one that clipped, since its measured level is too low.
            level = loudest if "clipping" in output.faults else known.get(output.channel, loudest)
            level = self.calibration.target_dba - output.trim_db if level is None else level
            found[output.channel - 1] = 10 ** (level / 10) / pink
        return found
