import os
import sys

import pytest

from ceitr_core.fitting import scoring
from tests.app.browser import CHROMIUM, LIGHT_SERVER, Tab, chromium, serve


@pytest.fixture(autouse=True)
def _keep_the_main_module(monkeypatch):
    """Streamlit replaces it with app.py, which processes that later tests spawn would then run."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])


@pytest.fixture(autouse=True)
def _score_one_split(monkeypatch):
    """As the light servers do. Further splits only steady a small cohort's figures, which other tests check."""
    monkeypatch.setattr(scoring, "split_count", lambda *_: 1)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        stop = pytest.fail if os.environ.get("CEITR_REQUIRE_BROWSER") else pytest.skip
        stop("Chromium is not on the PATH, and CEITR_CHROMIUM does not name it")
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def address():
    with serve(LIGHT_SERVER) as (address, _):
        yield address


@pytest.fixture
def open_tab(browser):
    """Opens tabs, and checks afterwards that none contacted another host."""
    tabs = []

    def opened(address):
        tabs.append(Tab(browser, address))
        return tabs[-1]

    yield opened
    for tab in tabs:
        tab.page.context.close()
        assert not [url for url in tab.requests if not url.startswith(("http://127.0.0.1:", "file:", "data:", "blob:"))]
