"""Whatever the user does, the app shows a fresh analysis of what they chose, and saves just that."""

import json
import os
from dataclasses import dataclass, field

import numpy as np
import pytest

from ceitr_core import Settings, analyze, load_cohort, open_project
from ceitr_core.api.analysis import findings_of
from ceitr_core.saved.settings_file import read_settings
from ceitr_core.wording.headline import decision
from ceitr_ui.samples import SAMPLES
from tests.app.headless import (
    change,
    control,
    downloaded,
    go,
    headline,
    newcomer,
    press,
    saved_project,
    state,
    table_with,
    upload,
)
from tests.helpers import trial, written

LIGHT = {"trees": 6, "folds": 2, "bootstrap": 50, "refits": 0}
SEEDS = range(int(os.environ.get("CEITR_WALKS", 4)))
STEPS = 16


@dataclass
class Walk:
    """The app, and beside it a plain record of the user's choices, which knows nothing of the app's own."""

    rng: np.random.Generator
    folder: object
    app: object = None
    frame: object = field(default_factory=lambda: trial(200))
    chosen: dict = field(default_factory=dict)
    roles: dict = field(default_factory=lambda: {"treated": "1", "covariates": ["age", "marker", "region"]})
    pinned: dict = field(default_factory=dict)

    @property
    def file(self):
        return written(self.frame, self.folder / "study.csv")

    def pick(self, *values):
        return values[self.rng.integers(len(values))]

    def open(self, *files):
        self.app = newcomer()
        state(self.app).set(**LIGHT)
        for file in files:
            upload(self.app, file)

    def edit(self):
        """One box of the sidebar. It is sent with whatever comes next, as when a user types and then clicks."""
        name, label, value, scale = self.pick(
            ("wtp", "Willingness to pay", self.pick(900, 8000, 60_000), 1),
            ("discount_cost", "Discount costs (% a year)", self.pick(1, 6), 100),
            ("reference_case", "Reference case", self.pick("nice", "us", ""), None),
            ("currency", "Currency", self.pick("£", "$"), None),
            ("rule_cost", "Cost of applying a rule", self.pick(0, 300), 1),
        )
        if control(self.app, label).value != value:
            control(self.app, label).set_value(value)
            self.chosen[name] = value / scale if scale else value or None
        if {"currency", "reference_case"} <= set(self.chosen) and "wtp" not in self.chosen:  # it could be asked for
            self.chosen["wtp"] = control(self.app, "Willingness to pay").set_value(31_000).value

    def set(self):
        self.edit()
        self.app.run()

    def price(self):
        if "Of arm" not in [box.label for box in self.app.sidebar.selectbox]:
            change(self.app, "Extra cost, once", amount := self.pick(500, 9000))
            self.chosen["extra_cost"] = {self.roles["treated"]: amount}

    def lifetime(self):
        on = "extrapolate" not in self.chosen
        change(self.app, "Lifetime", on)
        self.chosen = {name: value for name, value in self.chosen.items() if name not in ("extrapolate", "life_table")}
        self.chosen |= {"extrapolate": "auto", "life_table": "auto"} if on else {}

    def pin(self):
        if len(self.pinned) < 2:
            control(go(self.app, "sensitivity"), "Name").set_value(name := f"Offer {len(self.pinned)}")
            self.edit()
            press(self.app, "Pin this")
            self.pinned[name] = dict(self.chosen)

    def use(self):
        if self.pinned:
            press(go(self.app, "sensitivity"), "Use")
            self.chosen = dict(self.pinned["Offer 0"])
            if self.chosen.get("currency") == ("£" if self.chosen.get("reference_case") == "nice" else "$"):
                del self.chosen["currency"]

    def swap(self):
        self.roles["treated"] = "10"[int(self.roles["treated"])]
        change(go(self.app, "data"), "Treated arm", self.roles["treated"])

    def covariates(self):
        self.roles["covariates"] = self.pick(["age", "marker"], ["marker", "region"], ["age", "marker", "region"])
        change(go(self.app, "data"), "Covariates", self.roles["covariates"])

    def correct(self):
        self.frame = self.frame[2:].sample(frac=1, random_state=self.rng)
        press(upload(go(self.app, "data"), self.file), "Confirm")

    def stray(self):
        press(change(go(self.app, "data"), "Or use a sample", self.pick(*SAMPLES)), "Go back to study.csv")

    def refuse(self):
        upload(go(self.app, "data"), written(self.frame.assign(arm=1), self.folder / "bad.csv"))
        self.set()
        press(self.app, "Cancel")

    def reopen(self):
        project = self.save()
        self.frame = self.frame.sample(frac=1, random_state=self.rng)
        self.open(project, self.file)

    def save(self):
        go(self.app, "report")
        self.edit()
        (path := self.folder / "project.ceitr").write_bytes(downloaded(self.app, "Save the project"))
        assert figures(open_project(path, self.file)[0]) == figures(self.fresh(self.chosen))
        return path

    def fresh(self, chosen):
        return analyze(load_cohort(self.frame, **self.roles), Settings(**LIGHT, **chosen), lazy=True)


def figures(analysis):
    return decision(findings_of(analysis)), analysis.options().to_json()


ACTIONS = ("set", "price", "lifetime", "pin", "use", "swap", "covariates", "correct", "stray", "refuse", "reopen")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_walk_ends_with_a_fresh_analysis_of_the_saved_settings(seed, tmp_path):
    walk = Walk(np.random.default_rng(seed), tmp_path)
    walk.open(walk.file)
    press(walk.app, "Confirm")
    for action in walk.rng.choice(ACTIONS, STEPS):
        print(action)  # shown if the test fails
        getattr(walk, action)()

    app, wanted = walk.app, walk.fresh(walk.chosen)
    assert headline(app) == decision(findings_of(wanted))[0]
    assert figures(state(app).latest) == figures(wanted)
    (tmp_path / "settings.json").write_bytes(downloaded(go(app, "report"), "Settings (JSON)"))
    settings, roles = read_settings(tmp_path / "settings.json")
    assert figures(analyze(load_cohort(walk.frame, **roles.given()), settings, lazy=True)) == figures(wanted)
    stored = json.loads((tmp_path / "settings.json").read_text())["settings"]
    followed = {"wtp", "currency", "discount_cost", "discount_effect"}
    assert {name for name in followed if stored[name] is not None} == followed & set(walk.chosen)

    reopened, pinned = open_project(saved_project(app, tmp_path), walk.file)
    assert list(pinned) == list(walk.pinned)
    for name, chosen in walk.pinned.items():
        alone = walk.fresh(chosen)
        gain = alone.options().query("advised")["gain"].item()
        assert reopened.compare({name: pinned[name]})["advice_gain"].item() == pytest.approx(gain)
        shown = table_with(go(app, "sensitivity"), name).set_index("")[name]
        assert shown["Willingness to pay"].startswith(f"{alone.settings.currency}{alone.settings.wtp:,.0f}")
