"""Driving the app in Chromium, as a user would."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

CHROMIUM = os.environ.get("CEITR_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
PATIENCE = 90_000
expect.set_options(timeout=PATIENCE)
LIGHT = {"trees": 30, "folds": 5, "bootstrap": 200, "refits": 4}
LIGHT_DEFAULTS = f"""
from ceitr_core import Settings
from ceitr_core.fitting import scoring
Settings.__init__.__kwdefaults__.update({LIGHT})
scoring.split_count = lambda *_: 1
"""
"""Starts a server's script, so that its analyses are quick."""
RUN_APP = ("run", "app.py", "--server.headless=true", "--server.port")
LIGHT_SERVER = (sys.executable, "-c", f"{LIGHT_DEFAULTS}from streamlit.web.cli import main\nmain()", *RUN_APP)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@contextmanager
def serve(command=(sys.executable, "-m", "ceitr_core", "app", "--no-browser", "--port"), **options):
    """Start a server, with a free port as the command's last word. Yields its address and its process."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options.setdefault("cwd", Path(__file__).parents[2])
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen([*map(str, command), str(port)], stdout=log, stderr=log, **options) as process:
            try:
                while process.poll() is None and not listens("127.0.0.1", port):
                    time.sleep(0.05)
                yield f"http://127.0.0.1:{port}", process
            finally:
                process.kill()
        log.seek(0)
        assert "Traceback" not in (printed := log.read()), printed


def listens(host, port):
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((host, port)) == 0


class Tab:
    """One visitor. `requests` lists every address that the page asked for."""

    def __init__(self, browser, address, **context):
        self.page = browser.new_context(**{"viewport": {"width": 1280, "height": 720}} | context).new_page()
        self.page.set_default_timeout(PATIENCE)
        self.requests = []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(address)
        self.main = self.page.get_by_test_id("stMain")
        self.headline = self.main.locator("h2:visible")

    def settle(self):
        """Wait until the script has been at rest for a moment, and check that it raised nothing."""
        self.page.wait_for_function(
            """() => {
                const busy = !document.querySelector('[data-test-script-state=notRunning] h1');
                if (busy || !window.restingSince) window.restingSince = performance.now();
                if (performance.now() - window.restingSince < 500) return false;
                window.restingSince = 0;
                return true;
            }""",
            polling=50,  # the default would have Chromium draw 60 frames a second
        )
        assert not self.page.get_by_test_id("stException").count()
        return self

    def visit(self, title):
        self.page.get_by_test_id("stTopNavLink").filter(has_text=title).first.click()
        return self.settle()

    def click(self, text):
        self.page.get_by_text(text, exact=True).filter(visible=True).first.click()
        return self.settle()

    def type(self, label, value):
        box = self.page.locator(f'input[aria-label="{label}"]')
        box.fill(str(value))
        box.press("Enter")
        return self

    def choose(self, label, option):
        box = self.page.get_by_role("combobox", name=label, exact=True)
        box.scroll_into_view_if_needed()
        self.settle()  # scrolling would close the list again
        box.click()
        self.page.get_by_role("option", name=option, exact=True).click()
        return self.settle()

    def upload(self, label, path):
        self.page.get_by_test_id("stFileUploader").filter(has_text=label).locator("input").set_input_files(path)
        expect(self.page.get_by_test_id("stFileChip")).to_have_count(0)
        return self.settle()

    def confirm(self):
        """Accept the summary of an upload."""
        return self.click("Confirm, and see who to treat")

    def download(self, label, path):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=label).first.click()
        download.value.save_as(path)
        return path

    def sections(self):
        """Open each of the page's sections in turn."""
        buttons = self.main.locator('[class*="-section-"] button')
        for place, title in enumerate(buttons.all_inner_texts()):
            buttons.nth(place).click()
            self.settle()
            yield title
