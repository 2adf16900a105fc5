"""What fits on a projector's screen, and on four printed pages."""

import re

import pytest
from playwright.sync_api import expect

from ceitr_core.cli import main
from tests.helpers import QUICK_OPTIONS, ROOT

CUT_OFF = """() => [...document.querySelectorAll('main :is(.xtitle, .ytitle, th)')].filter(part => {
    const own = part.getBoundingClientRect(), room = part.closest('.js-plotly-plot, section').getBoundingClientRect();
    return own.left < room.left - 1 || own.right > room.right + 1 || own.top < room.top || own.bottom > room.bottom + 1;
}).map(part => part.textContent)"""


def test_the_advice_its_figures_its_card_and_its_chart_need_no_scrolling(open_tab, address):
    tab = open_tab(address).settle()
    for sample in ("Prevention trial, benefit by risk (synthetic)", "Four-arm trial (synthetic)"):
        tab.visit("Data").choose("Or use a sample", sample).visit("Decision")
        expect(tab.headline).to_be_in_viewport(ratio=1)
        for part in (".st-key-figures", ".st-key-result-who table", ".st-key-figure-groups .js-plotly-plot"):
            expect(tab.main.locator(part)).to_be_in_viewport(ratio=1)
    expect(tab.visit("Willingness to pay").page.locator('[aria-label*="\\\\"]')).to_have_count(0)


@pytest.mark.parametrize(
    ("arguments", "most"),
    [("prevention_trial.csv --extrapolate weibull --reference-case nice", 5), ("four_arm_trial.csv --arms all", 4)],
)
def test_the_committee_paper_prints_on_four_pages_and_the_criteria_on_one(open_tab, tmp_path, arguments, most):
    """A lifetime's inputs, parts and landmarks take one more."""
    name, *options = arguments.split()
    assert (
        main(["analyze", f"{ROOT}/sample_data/synthetic_{name}", "--out", str(tmp_path), *options, *QUICK_OPTIONS]) == 0
    )
    page = open_tab((tmp_path / "report.html").as_uri()).page
    expect(page.locator("details[open]")).to_have_count(0)
    assert page.evaluate(CUT_OFF) == []
    pages = []
    for part in (".appendix", ".form"):
        page.locator(part).evaluate("part => part.remove()")
        pages.append(len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))))
    assert 2 <= pages[1] == pages[0] - 1 <= most
