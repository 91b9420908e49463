"""Saves a calibration and its report, and tells the operator."""

from __future__ import annotations

import tempfile
from pathlib import Path

from ...dsp.errors import EsferaError
from ...files.atomic import unwritable
from ...files.documents import check_replaceable
from ...renderer.calibration.report import advice_of, rows_of, save_report, summary, verdict
from ...renderer.calibration.result import Calibration, keep_earlier, save_calibration
from ..options import print_table


def check_output(path: Path) -> None:
    """Before measuring, so that minutes of work do not end at a folder that is missing."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise EsferaError(f"{path}: a calibration is saved as YAML. End the name in .yaml.")
    for file in (path, path.with_suffix(".html")):
        if file.exists() and not file.is_file():
            raise EsferaError(f"{file}: this is a folder or a device. Choose another name.")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise unwritable(path, error) from None
    check_replaceable(path, Calibration, "calibration")


def save_and_tell(calibration: Calibration, path: Path) -> int:
    """Returns the exit status. An incomplete calibration never displaces an earlier one."""
    if all(
        output.level_dba is None and "dead" not in output.faults for output in calibration.outputs
    ):
        print("Nothing was measured, so nothing was saved.")
        return 1
    if not calibration.complete and path.exists():
        path = path.with_stem(f"{path.stem}.partial")
    report, kept = path.with_suffix(".html"), keep_earlier(path)
    keep_earlier(report, beside=kept)
    save_calibration(calibration, path)
    header, rows = rows_of(calibration)
    verdicts = [verdict(output) for output in calibration.outputs]
    width = max(map(len, verdicts))
    rows = [[*row, text.ljust(width)] for row, text in zip(rows, verdicts, strict=True)]
    print_table([*header, "Result".ljust(width)], rows)
    print()
    for channels, faults, advice in advice_of(calibration):
        print(f"Loudspeaker {channels}{f' ({faults})' if faults else ''}: {advice}")
    background = calibration.background.get("LAeq")
    notes = [*calibration.notes, *[f"Background: {background} dBA."] * (background is not None)]
    print("\n".join([*notes, summary(calibration)]), flush=True)
    save_report(calibration, report)
    print(f"Saved {path} and {report}." + f" The earlier file is now {kept}." * bool(kept))
    return 0 if calibration.complete and not calibration.failures else 1
