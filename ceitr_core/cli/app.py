"""`ceitr app`: start the dashboard."""

import os
import subprocess
import sys

import click

from ceitr_core.locations import APP_FOLDER


@click.command()
@click.option("--port", type=click.IntRange(1, 65535), help="Default: 8501, or the next that is free.")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on. The app has no login.")
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
def app(port: int | None, host: str, no_browser: bool) -> None:
    """Start the dashboard."""
    command = [sys.executable, "-m", "streamlit", "run", str(APP_FOLDER / "app.py")]
    command += [f"--server.address={host}", "--browser.gatherUsageStats=false"]
    command += [f"--server.port={port}"] * (port is not None) + ["--server.headless=true"] * no_browser
    if os.name == "posix":  # replacing this process lets every signal reach the server
        os.execv(sys.executable, command)
    sys.exit(subprocess.call(command))
