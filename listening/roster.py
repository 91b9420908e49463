"""The listeners of one test, in its results folder."""

from __future__ import annotations

import contextlib
import logging
import re
from datetime import UTC, datetime
from pathlib import Path

from ..dsp.errors import EsferaError
from ..files.atomic import unwritable, write_text
from .definition import Definition
from .order import plan_trials, seed_for
from .results import ENDING, Design, ListenerResults, listener_path, read_listener, save_listener
from .wording import PHRASES

log = logging.getLogger("esfera")


class Refusal(Exception):
    """Something that the listener may not do. `phrase` is the key of what the page says."""

    def __init__(self, phrase: str = "not_now", **details: str) -> None:
        self.phrase, self.details = phrase, details

    def in_english(self) -> str:
        return PHRASES[self.phrase][0].format(**self.details)


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def check_writable(folder: Path) -> None:
    """Makes the folder, and saves a file there as answers will be saved."""
    probe = folder / ".writable"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_text(probe, "yes\n")
        probe.unlink(missing_ok=True)
    except (OSError, EsferaError) as error:
        cause = error if isinstance(error, OSError) else error.__context__
        cause = cause if isinstance(cause, OSError) else OSError(str(error))
        raise EsferaError(f"{unwritable(folder, cause)} Or name another with --results.") from None


def _contents(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        return path.read_bytes()
    return None


class Roster:
    def __init__(self, folder: Path, test: Definition, design: Design) -> None:
        check_writable(folder)
        self.folder, self._test, self._design = folder, test, design
        known = map(read_listener, sorted(folder.glob(f"[!.]*.{design.playback}{ENDING}")))
        self._unfinished: dict[str, None] = {}
        self._last_seen: bytes | None = None  # in the file of the listener last admitted
        outdated = []
        for results in known:
            if results.design.fingerprint != design.fingerprint:
                outdated.append(results.code)
            if not results.complete:
                self._unfinished[results.code] = None
        if outdated:
            log.warning(
                "%s: the stimuli or rules have changed since %s began, who cannot resume. Undo the "
                "change, or keep the new results apart with --results.",
                folder,
                ", ".join(outdated),
            )

    @property
    def unfinished(self) -> list[str]:
        return list(self._unfinished)

    def _fresh_code(self) -> str:
        names = (path.name for path in self.folder.glob(f"*{ENDING}"))
        numbers = [int(found[1]) for name in names if (found := re.match(r"L(\d+)\.", name))]
        return f"L{max(numbers, default=0) + 1:02d}"

    def admit(self, typed: str = "") -> ListenerResults:
        """The listener of this code, or a new one. A code cannot hold a name."""
        code = re.sub(r"[\s_-]", "", typed).upper() or self._fresh_code()
        if not (parts := re.fullmatch(r"([A-Z]{0,4})([0-9]{1,8})", code)):
            raise Refusal("bad_code")
        code = f"{parts[1]}{int(parts[2]):02d}"
        path = listener_path(self.folder, code, self._design.playback)
        self._last_seen = _contents(path)
        if path.exists():
            results = read_listener(path)
            if results.complete:
                raise Refusal("code_finished", code=code)
            if results.design.fingerprint != self._design.fingerprint:
                raise Refusal("code_outdated", code=code)
            now = {"time": timestamp(), **self._design.equipment}
            return results.model_copy(update={"resumed": [*results.resumed, now]})
        seed = seed_for(self._test, code)
        order = plan_trials(self._test, seed)
        results = ListenerResults(
            code=code, seed=seed, design=self._design, order=order, started=timestamp()
        )
        self.save(results)
        return results

    def save(self, results: ListenerResults) -> None:
        path = listener_path(self.folder, results.code, self._design.playback)
        if _contents(path) not in (None, self._last_seen):
            raise EsferaError(
                f"{path}: another server or program has changed it, and that would be lost. Leave "
                f"on this page, then continue as {results.code} in one place only."
            )
        save_listener(self.folder, results)
        self._last_seen = _contents(path)
        self._unfinished.pop(results.code, None)
        if not results.complete:
            self._unfinished[results.code] = None
