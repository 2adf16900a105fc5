"""The waits of the command line and the slower pages: `python -m benchmarks.waits [PART ...] [--beside FOLDER]`.

FOLDER holds another checkout to time in the same run, such as from `git worktree add`. `pages` needs the same pages.
"""

import argparse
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
VIEWS = {"Willingness to pay": None, "Sensitivity": None, "Methods": "Sensitivity"}
SHOWS_A_RESULT = "[class*=st-key-result]:not(.st-key-result-context) :is(table, .js-plotly-plot)"
AT_SCALE = """
import resource, sys, time
from ceitr_core import Settings, analyze, load_cohort
analyze(load_cohort(sys.argv[2]), Settings(trees=10, refits=0))
start = time.perf_counter()
analyze(load_cohort(sys.argv[1]), Settings(refits=0)).summary()
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
"""
WIDE_FILES = """
import contextlib, sys, time
from ceitr_core import InputError, load_cohort
start = time.perf_counter()
load_cohort(sys.argv[1], unit_costs=sys.argv[2])
middle = time.perf_counter()
with contextlib.suppress(InputError):
    load_cohort(sys.argv[3])
print(middle - start, time.perf_counter() - middle)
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


def wide_files(checkout):
    rng, items = np.random.default_rng(0), [f"item{number}" for number in range(200)]
    trial = pd.DataFrame({"arm": rng.integers(2, size=1000), "qaly": rng.random(1000)})
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("counts.csv", "prices.csv", "wide.csv")]
        trial.join(pd.DataFrame(rng.poisson(2, (1000, 200)), columns=items)).to_csv(files[0], index=False)
        pd.DataFrame({"item": items, "unit_cost": rng.integers(5, 500, 200)}).to_csv(files[1], index=False)
        wide = pd.DataFrame(rng.normal(size=(200, 5000)).round(2)).add_prefix("gene")
        wide.join(trial.assign(cost=rng.gamma(2, 500, 1000))).to_csv(files[2], index=False)
        printed = subprocess.check_output([sys.executable, "-c", WIDE_FILES, *files], **within(checkout))
    return dict(zip(("200 priced items", "Refusing 5,000 columns"), map(float, printed.split()), strict=True))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (command_line, pages, new_wtp, scale, wide_files)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--beside", type=Path)
    given = parser.parse_args()
    checkouts = {"This": HERE} | ({"Other": given.beside.resolve()} if given.beside else {})
    for name in given.parts or parts:  # run it twice after a change of code: the first time, kernels compile
        show(
            pd.DataFrame({title: parts[name](folder) for title, folder in checkouts.items()}).rename_axis("Seconds"), 2
        )
