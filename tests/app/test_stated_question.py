"""The app fills in the question with the defaults that the data imply."""

from ceitr_ui.samples import PAPER, SAMPLES
from tests.app.headless import change, go, newcomer, state, upload
from tests.helpers import YEARS, trial, written


def test_the_card_is_filled_in_for_a_file_in_pounds(tmp_path):
    frame = trial().rename(columns=lambda name: name.replace("cost", "cost_gbp").replace("time", "years"))
    app = upload(newcomer(), written(frame, tmp_path / "pounds.csv"))
    shown = {each.label: each.value for each in (*app.main.number_input, *app.main.text_input)}
    expected = {
        "Currency of the costs": "£",
        "Willingness to pay per life-year": 25_000,
        "Years to count": YEARS,
        "Discount on costs (%)": 3.5,
        "Discount on effects (%)": 3.5,
    }
    assert {label: shown.get(label) for label in expected} == expected


def test_only_the_papers_sample_is_undiscounted():
    app, rates = newcomer(), []
    for sample in (PAPER, next(iter(SAMPLES))):
        [chooser] = [each for each in go(app, "data").selectbox if PAPER in each.options]
        settings = state(go(change(app, chooser.label, sample), "decision")).latest.settings
        rates.append((settings.discount_cost, settings.discount_effect))
    assert rates == [(0, 0), (0.03, 0.03)]
