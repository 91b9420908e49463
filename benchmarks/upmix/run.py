"""A whole run: check what was asked, load the sounds, run the jobs and gather the results."""

from __future__ import annotations

import contextlib
import datetime
import hashlib
import logging
import platform
import re
import secrets
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from ...files.atomic import unwritable
from ...files.wave import write_audio
from .executors import Opener, run_all
from .interaural import seats
from .job import Job, Outcome, failure, run_job
from .material import LONGEST_SECONDS, SHORTEST_SECONDS, load_recording, load_sound
from .results import Results
from .scenes import plan_scenes, scene_names
from .spectra import bands_within
from .sphere import LAYOUT, RATE
from .stimuli import Stimulus

log = logging.getLogger("esfera")

MOST_FILES = 64
_LATEST_START = _LONGEST_TIMEOUT = 86_400


@dataclass(frozen=True)
class Request:
    stimuli: Sequence[Stimulus]
    sounds: Sequence[Path]
    synthetic: bool  # the sounds are synthetic voices, which the results must say
    scenes: Sequence[str]
    recordings: Sequence[Path]
    format: str | None
    start: float
    seconds: float
    band: tuple[float, float]
    hrtf: Path | None
    seed: int
    timeout: float
    keep_sound: bool


def _check_limits(request: Request) -> None:
    for option, value, low, high in (
        ("--seconds", request.seconds, SHORTEST_SECONDS, LONGEST_SECONDS),
        ("--start", request.start, 0, _LATEST_START),
        ("--timeout", request.timeout, 0.1, _LONGEST_TIMEOUT),
    ):
        if not low <= value <= high:
            raise EsferaError(f"{option} {value:g} is not possible. Use {low:g} to {high:g}.")
    if max(len(request.sounds), len(request.recordings)) > MOST_FILES:
        raise EsferaError(f"a run takes at most {MOST_FILES} sounds or recordings. Split it.")
    if not request.recordings and (request.format or request.start):
        raise EsferaError("--format and --start describe a recording. Add --recording FILE.")


def _described(path: Path, audio: Array, synthetic: bool = False) -> dict[str, str]:
    """The digest is of the samples that were used."""
    name = path.name if synthetic else str(path)
    return {"file": name, "sha256": hashlib.sha256(audio.tobytes()).hexdigest()}


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"


def make_folder(folder: Path) -> None:
    """Before the work, so that none is lost for want of a place."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise unwritable(folder, error) from None


class Run:
    """Making one reads and checks everything, and writes nothing."""

    def __init__(self, request: Request) -> None:
        _check_limits(request)
        names = scene_names(request.scenes, bool(request.recordings))
        bands, heads = bands_within(*request.band), seats(request.hrtf)
        sounds = {p: load_sound(p, request.seconds) for p in request.sounds if names}
        recordings = [
            load_recording(path, request.format, request.start, request.seconds)
            for path in request.recordings
        ]
        self.stimuli = request.stimuli
        self.scenes = plan_scenes(names, list(sounds.values()), recordings, request.seed)
        shared = bands, heads, request.timeout, request.keep_sound
        token = secrets.token_hex(8)
        self.jobs = [Job(token, s, each, *shared) for s in self.scenes for each in self.stimuli]
        self.settings: dict[str, Any] = {
            "seed": request.seed,
            "scene_seconds": request.seconds,
            "rate_hz": RATE,
            "layout": LAYOUT,
            "band_hz": list(request.band),
            "hrtf": str(request.hrtf or "Neumann KU100 (Benjamin Bernschütz, TH Köln)"),
            "synthetic_voices": request.synthetic and any(s.places for s in self.scenes),
            "sounds": [_described(*sound, request.synthetic) for sound in sounds.items()],
            "recordings": [_described(*recording) for recording in recordings],
            "recording_format": request.format,
            "recording_start_seconds": request.start,
            "timeout_seconds": request.timeout,
            "started": datetime.datetime.now().astimezone().isoformat(timespec="seconds"),
            "software": {name: _version(name) for name in ("esfera", "numpy", "scipy", "numba")},
            "system": f"{platform.system()} {platform.machine()}, "
            f"Python {platform.python_version()}",
            "interrupted": False,
        }

    def execute(
        self, open_pool: Opener, folder: Path, progress: Callable[[float], None]
    ) -> Results:
        """Stimuli, if asked for, go into the folder as they come. Ctrl-C keeps what is done."""
        outcomes: dict[int, Outcome] = {}
        earlier, can_save = set((folder / "stimuli").glob("*/*.wav")), True
        try:
            with contextlib.closing(run_all(open_pool, run_job, self.jobs)) as finished:
                for index, result in finished:
                    outcome = failure(result) if isinstance(result, Exception) else result
                    outcomes[index] = outcome._replace(sound=None)
                    if outcome.sound and can_save:
                        try:
                            earlier -= self._save_sound(index, outcome.sound, folder / "stimuli")
                        except EsferaError as error:
                            log.warning("%s Scoring goes on, and saves no more stimuli.", error)
                            can_save = False
                    progress(len(outcomes) / len(self.jobs))
        except KeyboardInterrupt:
            if not outcomes:
                raise
            self.settings["interrupted"] = True
        if earlier:
            log.warning("%s also holds sound from an earlier run.", folder / "stimuli")
        unfinished = failure(EsferaError("the run was interrupted."))
        named = {
            (job.scene.name, job.stimulus.name): outcomes.get(index, unfinished)
            for index, job in enumerate(self.jobs)
        }
        return Results(self.settings, self.scenes, self.stimuli, named)

    def _save_sound(self, index: int, sound: tuple[Array, Array], folder: Path) -> set[Path]:
        job = self.jobs[index]
        # The number keeps apart the names that differ only in what a file's name cannot hold.
        number, name = index % len(self.stimuli) + 1, re.sub(r"[^\w.=-]+", "_", job.stimulus.name)
        stem = f"{job.scene.name}/{number:02}-{name[:100]}"
        paths = folder / f"{stem}.wav", folder / f"{stem}.binaural.wav"
        make_folder(folder / job.scene.name)
        for path, audio in zip(paths, sound, strict=True):
            write_audio(path, [audio], len(audio), RATE)
        return set(paths)
