"""The waits of the command line and the slower pages, beside those of another checkout.

`python -m benchmarks.waits FOLDER`, where FOLDER holds the other, such as from `git worktree add FOLDER 7bb6d9c`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.browser import time_to_headline
from benchmarks.common import seconds, show
from benchmarks.speed import sized
from tests.app.browser import Tab, chromium, serve

HERE = Path(__file__).parents[1]
SAMPLE = HERE / "sample_data/synthetic_hypertension_trial.csv"
VIEWS = {"Willingness to pay": None, "Other settings": "Robustness", "Other methods": "Robustness"}
SHOWS_A_RESULT = "[class*=st-key-result]:not(.st-key-result-context) :is(table, .js-plotly-plot)"
AT_SCALE = """
import resource, sys, time
from ceitr_core import Settings, analyze, load_cohort
analyze(load_cohort(sys.argv[2]), Settings(trees=10, refits=0))
start = time.perf_counter()
analyze(load_cohort(sys.argv[1]), Settings(refits=0)).summary()
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
"""


def within(checkout):
    return {"cwd": checkout, "env": os.environ | {"PYTHONPATH": str(checkout)}}


def command_line(checkout):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "ceitr_core", "analyze", SAMPLE, "--out", out]
        taken = seconds(lambda: subprocess.run(command, check=True, capture_output=True, **within(checkout)))
    return {"`ceitr analyze`, with its report": taken}


def pages(checkout):
    """Each on a fresh server, opened once the first page is drawn."""
    rows = {}
    for view, page in VIEWS.items():
        with chromium() as browser, serve(**within(checkout)) as (address, _):
            tab = Tab(browser, address)
            tab.page.get_by_role("button", name="Run the full bootstrap").wait_for()
            if page:
                tab.visit(page)
            link = tab.main if page else tab.page.get_by_test_id("stTopNavLink")
            earlier = tab.main.locator(SHOWS_A_RESULT).first.element_handle()
            link.get_by_text(view, exact=True).first.click()
            start = time.perf_counter()
            earlier.wait_for_element_state("hidden")
            tab.main.locator(SHOWS_A_RESULT).filter(visible=True).first.wait_for()
            rows[f"{view}: first result"] = time.perf_counter() - start
            tab.settle()
            rows[f"{view}: all of it"] = time.perf_counter() - start - 0.5  # settling waits that long
    return rows


def new_wtp(checkout):
    with chromium() as browser, serve(**within(checkout)) as (address, _):
        tab = Tab(browser, address).settle()
        idle = [time_to_headline(tab, wtp) for wtp in (30_000, 40_000, 60_000, 70_000, 80_000)]
        tab.page.get_by_role("button", name="Run the full bootstrap").click()
        busy = []
        for wtp in (35_000, 45_000, 20_000, 65_000, 90_000):
            time.sleep(0.7)
            busy.append(time_to_headline(tab, wtp, settle=False))
    return {"A new WTP": np.median(idle), "The same, during the full bootstrap": np.median(busy)}


def scale(checkout):
    rows = {}
    for patients in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            sized(patients, 40).round(8).to_csv(file := Path(folder, "data.csv"), index=False)
            printed = subprocess.check_output([sys.executable, "-c", AT_SCALE, file, SAMPLE], **within(checkout))
        rows[f"{patients:,} patients"], rows[f"{patients:,} patients, peak GB"] = map(float, printed.split())
    return rows


if __name__ == "__main__":
    parts = {part.__name__: part for part in (command_line, pages, new_wtp, scale)}
    for name in sys.argv[2:] or parts:  # run it twice after a change of code: the first time, kernels compile
        table = pd.DataFrame({"This": parts[name](HERE), "Other": parts[name](Path(sys.argv[1]).resolve())})
        show(table.assign(Ratio=table["Other"] / table["This"]).rename_axis("Seconds"), 2)
