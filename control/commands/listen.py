from __future__ import annotations

import contextlib
import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...dsp.errors import EsferaError
from .. import options

if TYPE_CHECKING:
    from ...listening.loading import Loaded
    from ...listening.playback import Playback
    from ...listening.preparation import Stimuli
    from ...listening.results import Design
    from ...renderer.calibration.applying import CalibrationFile

log = logging.getLogger("esfera")


def _path(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about, show_default=False)


def command(
    test: Annotated[Path, typer.Argument(help="A test's definition, or a webMUSHRA one (.yaml).")],
    results: Annotated[
        Path | None, _path("FOLDER", "Where answers go; by default TEST-results, beside the test.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Prepare the stimuli, check the design, and stop.")
    ] = False,
    export: Annotated[Path | None, _path("FOLDER", "As --check, and write the stimuli.")] = None,
    convert: Annotated[Path | None, _path("FILE", "Save the test in Esfera's form.")] = None,
    to: Annotated[
        str | None, _path("TARGET", "binaural for headphones, or a layout other than the test's.")
    ] = None,
    language: Annotated[str | None, _path("en|es", "Of the page, if not the test's.")] = None,
    listener: Annotated[str | None, _path("CODE", "Begin or resume with this listener.")] = None,
    device: options.DeviceName = None,
    rate: options.Rate = None,
    block: options.Block = 256,
    channels: options.Channels = None,
    calibration: options.Calibration = None,
    hrtf: options.Hrtf = None,
    record: Annotated[Path | None, _path("FILE", "Record the outputs to a new .wav.")] = None,
    listen: options.Listen = "127.0.0.1",
    http_port: options.HttpPort = 8080,
    osc_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT",
            min=0,
            max=65535,
            help="For a head tracker and /panic; 9000 if tracking.",
        ),
    ] = None,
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
    from ...listening.sitting import Health, Sitting
    from ...renderer.calibration.applying import CalibrationFile
    from ...renderer.live import Live
    from ...renderer.recorder import check_recordable
    from ..osc.server import OscServer
    from ..web.host import WebHost
    from ..web.rating.server import lasting_token, rating_app

    keys = {"binaural.hrtf": str(hrtf)} if hrtf else {}
    playback = Playback(loaded.definition, keys | options.parse_settings(settings))
    if calibration and loaded.definition.on_headphones:
        raise EsferaError(
            f"{calibration}: a calibration is for loudspeakers. On headphones, set the level with "
            "--set master.gain=DB."
        )
    calibrated = CalibrationFile(calibration) if calibration else None
    if check or export:
        stimuli, design = _prepare(loaded, playback, rate or 48_000, calibrated)
        _print_stimuli(design)
        return stimuli.export(export) if export else None

    folder = results or test.with_name(f"{test.stem}-results")
    check_writable(folder)
    if record:
        check_recordable(record)
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        choice = options.device_choice(device, None, rate, block, channels)
        live = Live(
            playback.scene, choice, calibrate=calibrated.corrections if calibrated else None
        )
        stack.callback(live.close)
        host, session = WebHost(listen, http_port, token), live.session
        stack.callback(host.close)
        if host.token and not token:
            host.token = lasting_token(folder, host.token)
        osc = None
        if osc_port is not None or playback.virtual:
            port = 9000 if osc_port is None else osc_port
            osc = OscServer(live, listen, port, only=("listener", "panic"))
            stack.callback(osc.close)
        stimuli, design = _prepare(loaded, playback, session.engine.rate, calibrated)
        roster = Roster(folder, loaded.definition, design)

        def health() -> Health:
            status = live.status
            return Health(status.dropouts, status.lost or session.scene.master.mute)

        if record:
            session.set({"record.start": str(record)})
        live.start()
        design.equipment["device"] = live.status.device
        sitting = Sitting(stimuli, roster, playback.deck(session), health)
        try:
            if listener:
                sitting.begin(listener)
        except Refusal as refusal:
            raise EsferaError(f"--listener {listener}: {refusal.in_english()}") from None
        host.start(rating_app(sitting))
        if osc:
            osc.start()
        tracker = f", OSC on port {osc.port}" if osc else ""
        print(
            f"ready: rate at {host.url} on {playback.name}{tracker}, results in {folder}",
            flush=True,
        )
        while True:
            time.sleep(0.5)
    return None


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
