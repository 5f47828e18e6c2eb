"""Output files: checked before the work starts, and replaced in one step."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from otsengine.errors import UsageError

PathLike = str | os.PathLike[str]


@contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise UsageError(f"cannot write {target}: it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise UsageError(f"cannot write {target}: it is read-only")
        draft.touch()
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise UsageError(f"cannot write {target}: {error.strerror or error}") from error


def check_writable(path: PathLike) -> None:
    """Raise now if `path` could not be written later."""
    with _draft_beside(Path(path).resolve()):
        pass


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a draft with the same suffix, which replaces `path` only if the block succeeds."""
    target = Path(path).resolve()
    with _draft_beside(target) as draft:
        yield draft
        draft.replace(target)
