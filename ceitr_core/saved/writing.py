"""Writing files so that a failure or an interruption leaves none half-written."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ceitr_core.common import InputError


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, before any long work is spent."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write to '{folder}': '{nearest}' is not a writable folder. Choose another --out.")


def write_files(folder: Path, files: Mapping[str, bytes], outdated: Iterable[str] = ()) -> None:
    """Write every file aside first, and only then move them into place and remove the `outdated` ones."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _uninterrupted(), tempfile.TemporaryDirectory(prefix=".ceitr-", dir=folder) as scratch:
            for index, (name, content) in enumerate(files.items()):
                if (folder / name).is_dir():
                    raise InputError(
                        f"'{folder / name}' is a folder, so the file cannot be written. Choose another --out."
                    )
                if (folder / name).exists():
                    (folder / name).open("ab").close()  # fails now, not midway, if a spreadsheet has it locked
                (folder / name).parent.mkdir(exist_ok=True)
                Path(scratch, str(index)).write_bytes(content)
            for index, name in enumerate(files):
                Path(scratch, str(index)).replace(folder / name)
            for name in set(outdated) - set(files):
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write '{error.filename or folder}': {error.strerror}. Choose another --out."
        ) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a request to terminate until the block ends."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    held: list[int] = []
    before = {number: signal.signal(number, lambda received, _: held.append(received)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
