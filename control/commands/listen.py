from __future__ import annotations

import contextlib
import gc
import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...dsp.errors import EsferaError
from .. import options
from ..options import option

if TYPE_CHECKING:
    from ...listening.loading import Loaded
    from ...listening.playback import Playback
    from ...listening.preparation import Stimuli
    from ...listening.results import Design
    from ...renderer.calibration.applying import CalibrationFile
    from ...renderer.live import Live

log = logging.getLogger("esfera")


def command(
    test: Annotated[
        Path, typer.Argument(metavar="TEST", help="A test's definition, or webMUSHRA's (.yaml).")
    ],
    results: Annotated[
        Path | None,
        option("--results", "FOLDER", "Where answers go; by default TEST-results, beside it."),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Prepare the stimuli, check the design, and stop.")
    ] = False,
    export: Annotated[
        Path | None, option("--export", "FOLDER", "As --check, and write the stimuli.")
    ] = None,
    convert: Annotated[
        Path | None,
        option("--convert", "FILE", "Save a webMUSHRA test in Esfera's form, and stop."),
    ] = None,
    to: Annotated[
        str | None,
        option("--to", "TARGET", "binaural for headphones, or a layout other than the test's."),
    ] = None,
    language: Annotated[
        str | None, option("--language", "en|es", "Of the page, if not the test's.")
    ] = None,
    listener: Annotated[
        str | None, option("--listener", "CODE", "Begin or resume with this listener.")
    ] = None,
    device: options.DeviceName = None,
    rate: options.Rate = None,
    block: options.Block = 256,
    channels: options.Channels = None,
    calibration: options.Calibration = None,
    max_dba: options.MaxDba = None,
    hrtf: options.Hrtf = None,
    record: options.Record = None,
    listen: options.Listen = "127.0.0.1",
    http_port: options.HttpPort = 8080,
    osc_port: options.OscPort = 9000,
    token: options.Token = None,
    settings: options.Set = None,
) -> None:
    """Run a listening test: prepare its stimuli, play them, and serve the rating page."""
    from ...listening.loading import load_definition, save_definition

    loaded = load_definition(test, language=language, to=to)
    if convert:
        return save_definition(loaded.definition, convert)

    from ...listening.playback import Playback
    from ...listening.roster import Refusal, Roster, check_writable
    from ...listening.sitting import Sitting, health_of
    from ...renderer.calibration.applying import CalibrationFile
    from ...renderer.live import Live
    from ...renderer.model.keys import parse_change
    from ...renderer.offline import DEFAULT_RATE, named_settings
    from ...renderer.recorder import check_recordable
    from ..osc.server import OscServer
    from ..web.host import WebHost
    from ..web.rating.server import lasting_token, rating_app

    keys = named_settings(options.parse_settings(settings), hrtf=hrtf)
    playback = Playback(loaded.definition, keys)
    if calibration and loaded.definition.on_headphones:
        raise EsferaError(
            f"{calibration}: a calibration is for loudspeakers. On headphones, set the level with "
            "--set master.gain=DB."
        )
    options.check_cap_is_calibrated(max_dba, calibration)
    calibrated = CalibrationFile(calibration) if calibration else None
    if check or export:
        stimuli, design = _prepare(loaded, playback, rate or DEFAULT_RATE, calibrated)
        _print_stimuli(design)
        return stimuli.export(export) if export else None

    folder = results or test.with_name(f"{test.stem}-results")
    check_writable(folder)
    if record:
        check_recordable(record)
    choice = options.device_choice(device, None, rate, block, channels)
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        live = Live(playback.scene, choice, calibrate=calibrated and calibrated.corrections)
        stack.callback(live.close)
        if calibrated:
            live.sound_level = calibrated.watch(live.session, max_dba)
        host = stack.enter_context(contextlib.closing(WebHost(listen, http_port, token)))
        if host.token and not token:
            host.token = lasting_token(folder, host.token)
        osc = OscServer(live, listen, osc_port, only=("listener", "panic", "master.mute"))
        stack.callback(osc.close)
        stimuli, design = _prepare(loaded, playback, live.session.engine.rate, calibrated)
        roster = Roster(folder, loaded.definition, design)
        sitting = Sitting(stimuli, roster, playback.deck(live.session), lambda: health_of(live))
        live.start([parse_change("record.start", str(record))] if record else [])
        design.equipment["device"] = live.status.device
        if max_dba is not None:
            design.equipment["level cap"] = f"{max_dba:g} dBA"
        try:
            if listener:
                sitting.begin(listener)
        except Refusal as refusal:
            raise EsferaError(f"--listener {listener}: {refusal.in_english()}") from None
        osc.start()
        host.start(rating_app(sitting))
        print(
            f"ready: rate at {host.url} on {playback.name}, OSC on port {osc.port}, "
            f"results in {folder}",
            flush=True,
        )
        _stand_by(live, osc.port)
    return None


def _stand_by(live: Live, osc_port: int) -> None:
    """Until Ctrl-C, tells the experimenter the way back from each panic."""
    gc.freeze()  # a full collection of all that is loaded would hold up a panic
    while True:
        while not live.session.scene.master.mute:
            time.sleep(0.2)
        log.warning(
            "The sound is shut off. Once it is safe, send /master/mute 0 to OSC port %d. Nothing "
            "plays until the listener presses Play again.",
            osc_port,
        )
        while live.session.scene.master.mute:
            time.sleep(0.2)
        log.info("The sound is open again.")


def _prepare(
    loaded: Loaded, playback: Playback, rate: int, calibrated: CalibrationFile | None
) -> tuple[Stimuli, Design]:
    from ...listening.design import describe_test
    from ...listening.preparation import Stimuli

    equipment, trim = playback.equipment(), 0.0
    if calibrated:
        calibrated.check(playback.layout)
        made = calibrated.calibration
        kind = "simulated" if made.simulated else "estimated" if made.estimate else "measured"
        equipment["calibration"] = (
            f"{calibrated.path.name}, {made.date}, {made.target_dba:g} dBA, {kind}"
        )
        trim = max(output.trim_db for output in made.outputs)
    log.info("Preparing the stimuli. They are kept for later starts.")
    with options.progress_bar("Preparing") as progress:
        stimuli = Stimuli(loaded, playback, rate, progress)
    design = describe_test(stimuli, equipment, trim)
    for departure in design.departures:
        log.warning("%s", departure)
    return stimuli, design


def _print_stimuli(design: Design) -> None:
    header = ["stimulus", "seconds", "advanced ms", "gain dB", "LUFS", "peak dBFS"]
    rows = [
        [
            f"{item.name} / {s.condition}",
            *(
                f"{x:.2f}"
                for x in (item.seconds, s.advance_ms, s.gain_db, s.loudness_lufs, s.peak_dbfs)
            ),
        ]
        for item in design.items
        for s in item.stimuli
    ]
    options.print_table(header, rows)
