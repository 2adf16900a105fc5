"""The `ceitr` command (docs/reference.md). Each command imports what it needs, so that help is instant."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence

import click

from ceitr_core.cli import analyze, app, apply, simulate
from ceitr_core.cli.answers import command_to_edit, is_settled_by_adding
from ceitr_core.cli.console import keep_signs_readable, tell
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.version import __version__


@click.group(
    commands=[app.app, analyze.analyze, apply.apply, simulate.simulate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
@click.version_option(__version__, prog_name="CEITR")
def cli() -> None:
    """Find the patients for whom a treatment is worth its cost."""


def _leave_at_once(succeeded: list[bool]) -> None:
    """After the libraries' own clean-up. Python would go on to free every module, which takes a tenth of a second."""
    if succeeded:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit 0 on success, 2 on bad input and 130 when interrupted."""
    keep_signs_readable()
    succeeded: list[bool] = []
    if arguments is None:  # the process is ours, and searching the libraries' objects for garbage takes half a second
        atexit.register(gc.freeze)
        if sys.argv[1:2] == ["analyze"]:
            gc.disable()  # until it has loaded them
            atexit.register(_leave_at_once, succeeded)
    try:
        status = cli.main(arguments, prog_name="ceitr", standalone_mode=False) or 0
        succeeded += [True] * (status == 0)
        return status
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except ChoiceNeeded as error:
        tell(f"Error: {error}")
        if questions := list(filter(is_settled_by_adding, error.questions)):
            click.echo(command_to_edit(sys.argv[1:] if arguments is None else arguments, questions), err=True)
        return 2
    except (InputError, click.ClickException) as error:
        tell(f"Error: {error.format_message() if isinstance(error, click.ClickException) else error}")
        return 2
    except MemoryError:
        click.echo("Error: out of memory. Choose a wider partition (--width) or fewer threads (--jobs).", err=True)
        return 2
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return 128 + signal.SIGINT
