from __future__ import annotations

import contextlib
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...dsp.errors import EsferaError
from .. import options
from ..options import option

if TYPE_CHECKING:
    from ...benchmarks.upmix.external import External
    from ...benchmarks.upmix.results import Results

log = logging.getLogger("esfera")

VOICES = [Path(__file__).parents[1] / "demo" / f"voice{number}.ogg" for number in range(1, 5)]
Texts = list[str] | None
Paths = list[Path] | None


def _names(lists: Texts) -> list[str]:
    return " ".join(lists or []).lower().replace(",", " ").split()


def _pairs(option: str, form: str, given: Texts) -> Iterator[tuple[str, str]]:
    for pair in given or []:
        name, _, value = (part.strip() for part in pair.partition("="))
        if not name or not value.strip(",; \t"):
            raise EsferaError(f"{option} {pair}: write it as {form}.")
        yield name, value


def _own_methods(commands: Texts, functions: Texts) -> list[tuple[str, External]]:
    from ...benchmarks.upmix.external import as_command, as_function

    lines = _pairs("--command", 'NAME="program {input} {output}"', commands)
    targets = _pairs("--python", "NAME=file.py:function", functions)
    own = [(name, as_command(name, line)) for name, line in lines]
    return own + [(name, as_function(name, target)) for name, target in targets]


def _sweeps(swept: Texts, fixed: Texts) -> list[tuple[str, list[str]]]:
    from ...files.tables import parse_number

    sweeps = [(key, [value]) for key, value in _pairs("--set", "KEY=VALUE", fixed)]
    for key, text in _pairs("--sweep", "KEY=VALUE,VALUE", swept):
        values = filter(None, map(str.strip, text.split(";" if ";" in text else ",")))
        # Semicolons allow decimal commas, at which a researcher's program might stop reading.
        pointed = [v if parse_number(v) is None else v.replace(",", ".") for v in values]
        sweeps.append((key, pointed))
    return sweeps


@contextlib.contextmanager
def _progress(jobs: int) -> Iterator[Callable[[float], None]]:
    """A bar in a terminal, and elsewhere a line for each tenth."""

    def as_lines(share: float) -> None:
        done = round(share * jobs)
        if 10 * done // jobs > 10 * (done - 1) // jobs:
            log.info("%d of %d jobs done", done, jobs)

    with options.progress_bar("Scoring") as bar:
        yield bar or as_lines


def _print_tables(results: Results) -> None:
    from ...benchmarks.upmix import columns
    from ...benchmarks.upmix.report import SYNTHETIC

    for family in results.families:
        means, count = results.means(family), len(results.scenes_of(family))
        over = f"mean of {count} scenes" if count > 1 else "one scene"
        for title, shown in (
            (f"{family}, {over}: at the loudspeakers", (*columns.FEEDS, *columns.COST)),
            (f"{family}: errors at the ears, at the centre and 10 cm off it", columns.EARS),
        ):
            print(f"\n{title}")
            units = ["", *(column.unit for column in shown)]
            rows = [[m.label, *(c.text(m.scores[c.key]) for c in shown)] for m in means]
            options.print_table(["", *(column.title for column in shown)], [units, *rows])
    print("\nILD, ITD, IC: interaural level, time and coherence. SDR: signal to distortion.")
    print("Lower is better, except for SDR. These are measures, not a listening test.")
    if results.settings["synthetic_voices"]:
        print(SYNTHETIC)


def command(
    output: Annotated[
        Path | None, option("--output", "FOLDER", "For the results; by default bench-DATE-TIME.")
    ] = None,
    scenes: Annotated[
        Texts,
        option(
            "--scenes",
            "LIST",
            "study (default), free, moving, reverberant, near, diffuse, recorded or all; or "
            "single scenes, such as study6.",
        ),
    ] = None,
    methods: Annotated[
        Texts,
        option(
            "--methods",
            "LIST",
            "reference, anchor, foa, toa, an upmixer, UPMIXER-toa (through third order), an "
            "installed entry point, or all. By default the study's seven, and focus.",
        ),
    ] = None,
    sounds: Annotated[
        Paths, option("--sound", "FILE", "A dry source in place of the voices. Repeatable.")
    ] = None,
    recordings: Annotated[
        Paths, option("--recording", "FILE", "Add a higher-order recording as truth. Repeatable.")
    ] = None,
    format: Annotated[
        str | None, option("--format", "NAME", "Of the recordings, as for esfera render.")
    ] = None,
    start: Annotated[float, option("--start", "SECONDS", "Where in the recordings to begin.")] = 0,
    seconds: Annotated[
        float, option("--seconds", "SECONDS", "The length of a scene, 1 to 30.")
    ] = 4,
    band: Annotated[
        tuple[float, float], option("--band", "LOW HIGH", "The range that is scored, in Hz.")
    ] = (100, 16000),
    sweeps: Annotated[
        Texts, option("--sweep", "KEY=A,B", "Try each value, as in upmix.via_order=0,3,5.")
    ] = None,
    settings: Annotated[
        Texts, option("--set", "KEY=VALUE", "Fix a key of an upmixer, the decoder or your method.")
    ] = None,
    commands: Annotated[
        Texts, option("--command", "NAME=LINE", 'Add your program: mine="up {input} {output}".')
    ] = None,
    functions: Annotated[
        Texts, option("--python", "NAME=FUNCTION", "Add your function: mine=file.py:upmix.")
    ] = None,
    timeout: Annotated[
        float, option("--timeout", "SECONDS", "For your method, on one scene.")
    ] = 300,
    hrtf: options.Hrtf = None,
    seed: Annotated[int, option("--seed", "N", "For places, paths and noise.", min=0)] = 1,
    save_stimuli: Annotated[
        bool, typer.Option("--save-stimuli", help="Also write each one, as feeds and binaural.")
    ] = False,
    workers: Annotated[
        int | None, option("--jobs", "N", "Local processes; one per core, up to 8.", min=1, max=60)
    ] = None,
    cluster: Annotated[
        str | None, option("--cluster", "ADDRESS", "Run on this Dask scheduler instead.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Compare upmixers with the truth, and write a table, CSV, JSON and an HTML report."""
    from ...benchmarks.upmix.executors import default_workers, opener
    from ...benchmarks.upmix.external import check_present
    from ...benchmarks.upmix.process import join_line
    from ...benchmarks.upmix.report import save_report
    from ...benchmarks.upmix.run import Request, Run, make_folder
    from ...benchmarks.upmix.stimuli import DEFAULT, plan_stimuli

    if workers and cluster:
        raise EsferaError("--jobs counts local processes, and --cluster uses none. Give one.")
    own = _own_methods(commands, functions)
    if not cluster:  # whose workers may have what this machine lacks
        for name, method in own:
            check_present(name, method)
    request = Request(
        stimuli=plan_stimuli(_names(methods) or DEFAULT, own, _sweeps(sweeps, settings)),
        sounds=sounds or VOICES,
        synthetic=not sounds,
        scenes=_names(scenes) or ["study"],
        recordings=recordings or (),
        format=format,
        start=start,
        seconds=seconds,
        band=band,
        hrtf=hrtf,
        seed=seed,
        timeout=timeout,
        keep_sound=save_stimuli,
    )
    run = Run(request)
    run.settings |= {"command": join_line(["esfera", *sys.argv[1:]]), "cluster": cluster}
    folder = output or Path(time.strftime("bench-%Y%m%d-%H%M%S"))
    is_new = not os.path.lexists(folder)
    make_folder(folder)
    log.info("Scenes: %d. Stimuli: %d. Seed: %d.", len(run.scenes), len(run.stimuli), seed)
    try:
        with _progress(len(run.jobs)) as progress:
            results = run.execute(opener(workers or default_workers(), cluster), folder, progress)
    except BaseException:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
        raise
    # The fullest first, and the CSV last, since a spreadsheet may hold the old one open.
    results.save_json(folder / "results.json")
    save_report(results, folder / "report.html")
    results.save_csv(folder / "results.csv")
    if json:
        print(results.json_text(), end="")
    else:
        _print_tables(results)
    sys.stdout.flush()
    for (name, error), failed in results.failures().items():
        log.warning("%s failed in %s: %s", name, ", ".join(failed), error)
    log.info("Wrote %s, and results.csv and results.json beside it.", folder / "report.html")
    if results.settings["interrupted"]:
        raise typer.Exit(130)
    if all(outcome.error for outcome in results.outcomes.values()):
        raise typer.Exit(1)
