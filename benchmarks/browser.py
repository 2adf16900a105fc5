"""What a user waits for in Chromium, and the server's memory over 50 analyses. Linux only."""

import re
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import show
from ceitr_core.simulation.trials import hypertension
from ceitr_ui.samples import SAMPLES
from tests.app.browser import Tab, chromium, serve

FOLLOWED_BY = {"Willingness to pay": "per", "Extra cost, once": "added", "Extra cost a year": "a year"}
WAIT_FOR_HEADLINE = """text => new Promise(done => {
    let start;
    document.addEventListener('keydown', () => { start = performance.now(); }, {once: true, capture: true});
    const look = () => {
        const shown = [...document.querySelectorAll('h2')].some(
            h => h.innerText.includes(text) && getComputedStyle(h).visibility == 'visible');
        shown && start ? done(window.waited = (performance.now() - start) / 1000) : requestAnimationFrame(look);
    };
    window.waited = null;
    look();
})"""


def time_to_headline(tab, amount, settle=True, label="Willingness to pay"):
    """From pressing Enter to the frame that shows the new sentence."""
    box = tab.page.locator(f'input[aria-label="{label}"]')
    box.fill(str(amount))
    tab.page.evaluate(f"text => {{ ({WAIT_FOR_HEADLINE})(text); }}", f"${amount:,} {FOLLOWED_BY[label]}")
    box.press("Enter")
    waited = tab.page.wait_for_function("window.waited").json_value()
    if settle:
        tab.settle()
    return waited


def megabytes(process):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


def main():
    rows, values = {}, [30_000, 40_000, 60_000, 70_000, 80_000]
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        with serve() as (address, _):  # compiles, if need be
            Tab(browser, address).settle().page.close()
        start = time.perf_counter()
        with serve() as (address, process):
            tab = Tab(browser, address)
            tab.headline.wait_for()
            rows["Start to first result"] = time.perf_counter() - start
            tab.settle().page.get_by_test_id("stSidebar").get_by_text("Price", exact=True).click()
            for label in list(FOLLOWED_BY)[1:]:
                rows[label] = np.median([time_to_headline(tab, wtp // 100, label=label) for wtp in values])
            tab.click("Back to the recorded prices")
            for title in SAMPLES:
                tab.settle().visit("Data").choose("Or use a sample", title).visit("Decision")
                for case in ("new", "seen"):
                    rows[f"{title}: a {case} WTP"] = np.median([time_to_headline(tab, wtp) for wtp in values])
            show(pd.Series(rows, name="Seconds").rename_axis("Wait").to_frame(), 2)
            memory = {}
            for count in range(1, 51):
                hypertension(1000, np.random.default_rng(count)).wide().to_csv(
                    file := Path(folder, "a.csv"), index=False
                )
                tab.visit("Data").upload("Upload a patient-level file", file).confirm()
                memory[count] = megabytes(process)
            show(pd.DataFrame([memory], pd.Index(["MB"], name="Analyses"))[[1, 10, 20, 30, 40, 50]], 0)


if __name__ == "__main__":
    main()
