"""Saves a calibration and its report, and tells the operator."""

from __future__ import annotations

import contextlib
import itertools
import shutil
import tempfile
from datetime import datetime
from pathlib import Path

from ...dsp.errors import EsferaError
from ...files.atomic import replacing, unwritable
from ...files.documents import check_replaceable
from ...renderer.calibration.report import advice_of, rows_of, save_report, summary, verdict
from ...renderer.calibration.result import Calibration, load_calibration, save_calibration
from ..options import print_table

_SPACE_BYTES = 1_000_000  # enough for a result and its report


def _report_of(path: Path) -> Path:
    return path.with_suffix(".html")


def check_output(path: Path, simulated: bool) -> None:
    """Before measuring, so that minutes of work do not end at a missing folder or a full disk."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise EsferaError(f"{path}: a calibration is saved as YAML. End the name in .yaml.")
    for file in (path, _report_of(path)):
        if file.exists() and not file.is_file():
            raise EsferaError(f"{file}: this is a folder or a device. Choose another name.")
    try:
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            probe.write(bytes(_SPACE_BYTES))
    except OSError as error:
        raise unwritable(path, error) from None
    check_replaceable(path, Calibration, "calibration")
    if simulated and _holds_a_real_room(path):
        raise EsferaError(
            f"{path}: a rehearsal never replaces a real result. Give another --output."
        )


def _holds_a_real_room(path: Path) -> bool:
    with contextlib.suppress(EsferaError):
        return not load_calibration(path).simulated
    return False


def save_and_tell(calibration: Calibration, path: Path) -> int:
    """Returns the exit status. An incomplete calibration never displaces an earlier one."""
    if all(
        output.level_dba is None and "dead" not in output.faults for output in calibration.outputs
    ):
        print("\n".join([*calibration.notes[:1], "Nothing was measured, so nothing was saved."]))
        return 1
    if not calibration.complete and path.exists():
        path = path.with_stem(f"{path.stem}.partial")
    report, kept = _report_of(path), _dated_name(path)
    try:
        if path.exists():
            with replacing(kept) as partial:
                shutil.copyfile(path, partial)
        save_calibration(calibration, path)
    finally:  # even if the disk has filled up, the trims can be read off the screen
        _tell(calibration)
    print(f"Saved {path}." + (f" The earlier file is now {kept}." if kept.exists() else ""))
    try:  # moved first, so that it cannot be taken for the report of the new result
        if report.exists():
            report.replace(_report_of(kept))
    except OSError as error:
        raise unwritable(report, error) from None
    save_report(calibration, report)
    print(f"Its report is {report}.")
    return 0 if calibration.complete and not calibration.failures else 1


def _dated_name(path: Path) -> Path:
    """A free name for the result and report that are there now, from when they were written."""
    written = datetime.fromtimestamp(path.stat().st_mtime) if path.exists() else datetime.now()
    stem = f"{path.stem}.{written:%Y-%m-%d-%H%M%S}"
    names = (path.with_stem(f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
    return next(name for name in names if not name.exists() and not _report_of(name).exists())


def _tell(calibration: Calibration) -> None:
    header, rows = rows_of(calibration)
    verdicts = [verdict(output) for output in calibration.outputs]
    width = max(map(len, verdicts))
    rows = [[*row, text.ljust(width)] for row, text in zip(rows, verdicts, strict=True)]
    print_table([*header, "Result".ljust(width)], rows)
    print()
    for channels, faults, advice in advice_of(calibration):
        print(f"Loudspeaker {channels}{f' ({faults})' if faults else ''}: {advice}")
    for note in calibration.notes:
        print(note)
    if "LAeq" in calibration.background_db:
        print(f"Background: {calibration.background_db['LAeq']} dBA.")
    print(summary(calibration), flush=True)
