"""Writing a file so that it is either whole or untouched."""

from __future__ import annotations

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from ..dsp.errors import EsferaError


def unwritable(path: Path, error: OSError) -> EsferaError:
    return EsferaError(
        f"{path}: cannot be written ({error.strerror or error}). "
        "Check that the folder exists, may be written to, and has free space."
    )


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a scratch path to write, which becomes `path` only if the block succeeds."""
    if path.exists() and not path.is_file():
        raise EsferaError(f"{path}: this is a folder or a device. Name a file to write.")
    target = path.resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(exist_ok=False)
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")
