from __future__ import annotations

import json
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...dsp.errors import EsferaError
from .. import options
from ..options import option

if TYPE_CHECKING:
    from ...listening.analysis.findings import Findings
    from ...listening.analysis.study import Plan, Study

log = logging.getLogger("esfera")


Text = str | None
Texts = list[str] | None


def command(
    results: Annotated[
        list[Path],
        typer.Argument(help="Results of esfera listen or webMUSHRA, or other tables."),
    ],
    output: Annotated[
        Path | None,
        option(
            "--output",
            "FILE",
            "The report, with CSV beside it. By default NAME-report.html; with --json, none.",
        ),
    ] = None,
    as_json: options.Json = False,
    about: Annotated[
        Path | None, option("--about", "FILE", "YAML with the purpose, room, etc. for the report.")
    ] = None,
    no_screening: Annotated[bool, typer.Option("--no-screening", help="Keep everyone.")] = False,
    exclude: Annotated[Texts, option("--exclude", "LISTENER", "Leave a listener out.")] = None,
    skip_dropouts: Annotated[
        bool, typer.Option("--skip-dropouts", help="Leave out trials in which the sound broke.")
    ] = False,
    normalize: Annotated[
        bool, typer.Option("--normalize", help="Normalise listeners by BS.1284.")
    ] = False,
    contrast: Annotated[
        Texts, option("--contrast", "TEXT", "A planned contrast, such as 'new vs old1,old2'.")
    ] = None,
    difference: Annotated[
        float | None,
        option(
            "--difference",
            "POINTS",
            "Estimate the panel that detects this; by default a tenth of the scale.",
        ),
    ] = None,
    only: Annotated[
        Texts, option("--only", "KEY=VALUE", "Read only these, such as playback=headphones.")
    ] = None,
    column: Annotated[
        Texts,
        option(
            "--column",
            "ROLE=HEADING",
            "Name a table's column: listener, item, condition, score, group, playback, attribute, "
            "correct or ignore.",
        ),
    ] = None,
    split: Annotated[
        Text, option("--split", "TEXT", "Wide headings are ITEM, this text, then CONDITION.")
    ] = None,
    scale: Annotated[Text, option("--scale", "LOW:HIGH", "The scale's ends, such as 1:5.")] = None,
    reference: Annotated[Text, option("--reference", "NAME", "The hidden reference.")] = None,
    mid_anchor: Annotated[Text, option("--mid-anchor", "NAME", "The 7 kHz anchor.")] = None,
    resamples: Annotated[
        int,
        typer.Option(metavar="N", min=100, max=1_000_000, help="For bootstrap and permutations."),
    ] = 10_000,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="For the resampling.")] = 1,
) -> None:
    """Screen listeners, test their ratings and write a report, by ITU-R BS.1534-3 and BS.1284-2."""
    from ...listening.analysis import export
    from ...listening.analysis.cautions import cautions
    from ...listening.analysis.findings import analyze
    from ...listening.analysis.loading import load_study
    from ...listening.analysis.reading import Reading, parse_columns
    from ...listening.analysis.records import read_about
    from ...listening.analysis.study import Plan, distinct

    if difference is not None and not 0 < difference < math.inf:
        raise EsferaError(f"--difference {difference:g}: it must be above 0. Give scale points.")
    reading = Reading(
        *parse_columns(column or ()), split, tuple(only or ()), scale, reference, mid_anchor
    )
    plan = Plan(
        screening=not no_screening,
        exclude=tuple(exclude or ()),
        skip_dropouts=skip_dropouts,
        normalize=normalize,
        contrasts=tuple(contrast or ()),
        difference=difference,
        resamples=resamples,
        seed=seed,
    )
    study = load_study(results, reading)
    for_ratings: dict[str, object] = {
        "normalize": normalize,
        "contrast": contrast,
        "difference": difference,
    }
    for_ratings |= {"scale": scale, "reference": reference, "mid-anchor": mid_anchor}
    if not study.ratings and (unused := [name for name, given in for_ratings.items() if given]):
        raise EsferaError(f"--{unused[0]} is for ratings, and these are choices. Leave it out.")
    if about:
        read_about(study, about)
    paths = _output_paths(output, study) if output or not as_json else []
    for note in study.notes:
        log.info("%s", note)
    with options.progress_bar("Analysing") as progress:
        findings = analyze(study, plan)
        if paths:
            if progress:
                progress(0.5)
            _write(paths, study, plan, findings)
    for warning in distinct(text for found in findings for text in cautions(study, plan, found)):
        log.warning("%s", warning)
    if as_json:
        print(json.dumps(export.as_json(study, plan, findings), indent=2, allow_nan=False))
    else:
        for found in findings:
            _print_findings(study, found)
    if paths:
        log.info("Wrote %s", ", ".join(map(str, paths)))


def _output_paths(output: Path | None, study: Study) -> list[Path]:
    """The report, then the tables of answers, summaries and tests."""
    name = f"{study.sources[0].resolve().stem}-report.html"
    report = output / name if output and output.is_dir() else output or Path(name)
    if report.suffix.lower() not in (".html", ".htm"):
        raise EsferaError(
            f"{report}: the report is HTML. Name a file ending in .html, or a folder that exists."
        )
    if not report.parent.is_dir():
        raise EsferaError(f"{report}: there is no folder {report.parent}. Create it first.")
    kinds = ("ratings", "summary", "tests")
    paths = [report, *(report.with_name(f"{report.stem}-{kind}.csv") for kind in kinds)]
    for path in paths:
        if path.exists() and any(path.samefile(source) for source in study.sources):
            raise EsferaError(f"{path}: this would replace the ratings. Give -o another name.")
    return paths if study.ratings else [report, paths[1], paths[3]]


def _write(paths: list[Path], study: Study, plan: Plan, findings: Sequence[Findings]) -> None:
    from ...files.tables import write_table
    from ...listening.analysis import export
    from ...listening.analysis.report import save_report

    save_report(study, plan, findings, paths[0])
    write_table(paths[1], export.answer_rows(study, plan, findings))
    if study.ratings:
        write_table(paths[2], export.summary_rows(findings))
    write_table(paths[-1], export.significance_rows(findings))


def _print_findings(study: Study, found: Findings) -> None:
    from ...files.report import number
    from ...listening.analysis import wording

    lines = [study.title, wording.overview(study, found)]
    lines += [found.screening.explanation] if found.given else []
    lines += [
        f"  {v.listener}: {'; '.join(v.reasons)}" for v in found.screening.verdicts if v.reasons
    ]
    print("", *map(options.printable, lines), "", sep="\n")
    if found.ratings:
        digits = wording.digits_for(study)
        rows = [
            [name, str(s.n)]
            + [number(value, digits) for value in (s.median, s.q1, s.q3, s.mean)]
            + [wording.interval(s.ci95, digits)]
            for name, s in found.conditions.items()
        ]
        options.print_table(["", "ratings", "median", "Q1", "Q3", "mean", "95% interval"], rows)
        print()
    for line in wording.conclusions(study, found):
        print(options.printable(line))
