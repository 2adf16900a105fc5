"""The envelope that saved rules, settings and projects share: JSON with a named, versioned format."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ceitr_core.common import InputError
from ceitr_core.files.reading import Upload, open_file
from ceitr_core.saved.migrations import upgraded
from ceitr_core.version import __version__


def envelope(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"ceitr-{kind}", "format_version": version, "made_by": f"CEITR {__version__}"}


def read_stored(source: str | Path | Upload, kind: str, newest: int) -> tuple[dict[str, Any], str]:
    """The file's content as the `newest` version has it, and its name. All but settings carry a checksum."""
    upload = open_file(source)
    try:
        content = json.loads(upload.content)
    except (ValueError, RecursionError):
        raise damaged(upload.name, kind) from None
    if not isinstance(content, dict) or content.get("format") != f"ceitr-{kind}":
        raise InputError(f"'{upload.name}' is not a CEITR {kind} file. Choose the {kind} file that CEITR saved.")
    version = content.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise damaged(upload.name, kind)
    if version > newest:
        raise InputError(
            f"'{upload.name}' was saved by a newer CEITR, in format {version}; this one reads up to {newest}. "
            "Update CEITR to open it."
        )
    if kind != "settings" and content.pop("sha256", None) != checksum(content):
        raise damaged(upload.name, kind)
    with understood(upload.name, kind):
        return upgraded(content, kind), upload.name


def damaged(name: str, kind: str) -> InputError:
    return InputError(f"'{name}' is damaged, or is not a CEITR {kind} file. Use an unedited copy, or save it again.")


@contextmanager
def understood(name: str, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong in making sense of a file into a message that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In '{name}': {error}") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise damaged(name, kind) from None


def checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
