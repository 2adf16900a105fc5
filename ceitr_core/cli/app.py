"""`ceitr app`: start the dashboard."""

import gc
import threading
from importlib import import_module

import click

from ceitr_core.locations import APP_FOLDER


@click.command()
@click.option("--port", type=click.IntRange(1, 65535), help="Default: 8501, or the next that is free.")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on. The app has no login.")
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
def app(port: int | None, host: str, no_browser: bool) -> None:
    """Start the dashboard."""
    command = ["run", str(APP_FOLDER / "app.py"), f"--server.address={host}", "--browser.gatherUsageStats=false"]
    command += [f"--server.port={port}"] * (port is not None) + ["--server.headless=true"] * no_browser
    streamlit = import_module("streamlit.web.cli")
    threading.Thread(target=_load_libraries, daemon=True).start()
    streamlit.main(command, prog_name="streamlit")


def _load_libraries() -> None:
    """While the browser opens. Streamlit would not begin to until it had connected."""
    gc.disable()
    try:
        import_module("ceitr_core.api.analysis")
    finally:
        gc.enable()
