"""Progress, warnings and plain characters on a console."""

import codecs
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import click

from ceitr_core.common import Notice, Progress

_STAND_INS = {"−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "×": "x", "±": "+/-", "→": "->"}
_STAND_INS |= {"–": "-", "—": "-", "…": "...", "“": '"', "”": '"', "’": "'", "\u00a0": " ", "\u2060": ""}


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line at every tenth."""
    from tqdm import tqdm

    layout, tenths = "{percentage:3.0f}% {bar:20} {elapsed} {desc}", set()
    with tqdm(total=1.0, bar_format=layout, leave=False, disable=None, file=sys.stderr) as bar:

        def show(fraction: float, step: str) -> None:
            if not bar.disable:
                bar.set_description_str(step, refresh=False)
                bar.update(min(fraction, 1.0) - bar.n)
            elif int(fraction * 10) not in tenths:
                tenths.add(int(fraction * 10))
                click.echo(f"{fraction:4.0%} {step}", err=True)

        yield show


def warn(notices: Sequence[Notice]) -> None:
    for notice in notices:
        tell(f"Warning: {notice.text}")


def tell(message: str) -> None:
    """On standard error. No Windows shell passes `--option ''` on as an empty value, and all pass `--option=`."""
    click.echo(re.sub(r"(--[a-z-]+) ''", r"\1=", message) if sys.platform == "win32" else message, err=True)


@cache
def say_when_compiling() -> None:
    """Once in a process."""
    from tqdm import tqdm

    from ceitr_core.compiling import COMPILING, before_compiling

    before_compiling(cache(lambda: tqdm.write(COMPILING, sys.stderr)))


def _plainly(error: UnicodeError) -> tuple[str, int]:
    """Stand-ins for what a console's code page lacks. A lost minus sign would turn a loss into a gain.

    Any other character, as in a user's own names, is given by its code, so that two never look alike.
    """
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_STAND_INS.get(mark, ascii(mark)[1:-1]) for mark in lacking), error.end


def keep_signs_readable() -> None:
    codecs.register_error("ceitr_plain", _plainly)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="ceitr_plain")
