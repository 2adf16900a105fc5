"""Writing files so that no input is lost, and a failure or an interruption leaves the folder as it was."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ceitr_core.common import InputError


def same_file(first: Path, second: Path) -> bool:
    """Whether both exist and are one file, whatever links or letter case lead to it."""
    try:
        return first.samefile(second)
    except OSError:
        return False


def check_targets(folder: Path, names: Iterable[str], inputs: Iterable[Path] = (), fix: str = "") -> None:
    """Refuse, before any long work is spent, files that cannot be replaced or that are among the `inputs`.

    It tries to write, because `os.access` knows nothing of Windows's permissions and locks.
    """
    fix, targets, inputs = fix or "Choose another --out.", [folder / name for name in names], list(inputs)
    for target in targets:
        if clash := next((path for path in inputs if same_file(path, target)), None):
            raise InputError(f"The results would overwrite or remove '{clash}', which is one of the inputs. {fix}")
    for parent in dict.fromkeys([folder, *(target.parent for target in targets)]):
        nearest = next(path for path in (parent.absolute(), *parent.absolute().parents) if os.path.lexists(path))
        try:
            _new_folder(nearest).rmdir()
        except OSError:
            raise InputError(f"Cannot write to '{parent}': '{nearest}' is not a writable folder. {fix}") from None
    for target in filter(Path.exists, targets):
        try:
            os.close(os.open(target, os.O_RDWR))
        except OSError:
            what = "a folder" if target.is_dir() else "read-only, or open in another program"
            raise InputError(f"Cannot write '{target}': it is {what}. {fix}") from None


def _new_folder(parent: Path, prefix: str = ".ceitr-") -> Path:
    """A plain one. On Windows, `tempfile` makes a private one, and files that are moved out of it stay private."""
    (folder := parent / f"{prefix}{secrets.token_hex(4)}").mkdir()
    return folder


def write_files(folder: Path, files: Mapping[str, bytes], outdated: Iterable[str] = ()) -> None:
    """Write the `files` and remove the `outdated` ones: all of it or, if any step fails, none."""
    names = list(dict.fromkeys([*files, *outdated]))
    check_targets(folder, names)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _uninterrupted(), ExitStack() as afterwards:
            scratch = _new_folder(folder)
            afterwards.callback(shutil.rmtree, scratch, ignore_errors=True)
            arriving = [(scratch / str(index), folder / name) for index, name in enumerate(files)]
            for (aside, _), content in zip(arriving, files.values(), strict=True):
                aside.write_bytes(content)
            _swap([folder / name for name in names if os.path.lexists(folder / name)], arriving, folder)
    except OSError as error:
        where = next((name for name in (error.filename2, error.filename) if name and ".ceitr-" not in name), folder)
        raise InputError(
            f"Cannot write '{where}': {error.strerror}. The folder is as it was. Close any program that has the file "
            "open, or choose another --out."
        ) from None


def _swap(leaving: list[Path], arriving: list[tuple[Path, Path]], folder: Path) -> None:
    """Move the earlier files out and the new ones in. If a move fails, those already made are undone."""
    earlier = _new_folder(folder, ".ceitr-earlier-")
    done = []
    try:
        for source, target in [*((path, earlier / str(index)) for index, path in enumerate(leaving)), *arriving]:
            target.parent.mkdir(exist_ok=True)
            source.replace(target)
            done.append((source, target))
    except OSError:
        try:
            for source, target in reversed(done):
                target.replace(source)
        except OSError as error:
            raise InputError(
                f"Cannot write to '{folder}', nor put it back as it was: {error.strerror}. The earlier files that are "
                f"missing from it are in '{earlier}'."
            ) from None
        earlier.rmdir()
        raise
    shutil.rmtree(earlier, ignore_errors=True)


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
