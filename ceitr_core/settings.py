"""What the user chooses about an analysis, apart from the data.

Each setting is declared once, here. Its option, its checks, its saved form and the work that it invalidates follow.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from inspect import cleandoc
from textwrap import TextWrapper
from typing import Any

from ceitr_core.by_name import ByName
from ceitr_core.common import InputError
from ceitr_core.input_rows import PROGRESSED, UTILITY, InputRows
from ceitr_core.setting_kinds import (
    Choice,
    Count,
    File,
    Kind,
    LifeTable,
    NamedAmounts,
    NamedTexts,
    Number,
    Numbers,
    Pair,
    Switch,
    Text,
    Texts,
    Threads,
    Usual,
    is_stated,
    unstated,
)

PAPER_METHODS = (
    "CRF-AIPW-P",
    "CRF-IPW-P",
    "CRF-AIPW-NP",
    "DT-AIPW-P",
    "DT-IPW-P",
    "DT-AIPW-NP",
    "Reg-naive",
)
FOREST, GUIDED = "CRF-AIPW-P", "CRF-AIPW-P-guided"
METHODS = (GUIDED, *PAPER_METHODS)
FOREST_TREES, GUIDED_TREES = 500, 128
MODELS = ("parametric", "boosting")
DISTRIBUTIONS = ("exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gengamma", "cure", "spline")
AUTO, LIFE_TABLE, NO_TABLE = "auto", "life-table", "none"
LIFE_TABLES = ("uk", "us", AUTO, NO_TABLE)
WHOLE_COST = "all"
MAX_HORIZON = 120.0
MAX_WTP = 1e14
PRICE_SETTINGS = ("extra_cost", "extra_cost_per_year", "scale_cost")
TAIL_SETTINGS = ("extrapolate", "waning", "tail_cost", "tail_utility")
OF_THE_CRITERIA = ("conditions", "rule_out", "written_for", "written_at")
OF_A_STOPPING_RULE = ("stop_if", "benefit_lost", "treatment_cost", "recorded_price")
FILE_SETTINGS = ("target", "saved_rule")
OF_THE_STUDY = (
    *(*FILE_SETTINGS, "target_means", "subgroup", "own_rule"),
    *OF_A_STOPPING_RULE,
    *("population", "incidence", "uptake", "trial_cost", "decision_years"),
    *("label", "arm_label", "cheers", "perspective", "price_year"),
)
"""No scenario varies these: they ask about an analysis, or only word it."""
BUDGET_YEARS = 5
MOST_CONDITIONS = 10
USUAL_WTP = 50_000.0
CHEERS_FIELDS = (
    *("title", "background", "plan", "setting", "outcomes", "resources", "engagement"),
    *("engagement_effect", "discussion", "funding", "conflicts"),
)

_MONEY = Number(0, MAX_WTP, "an amount of money, zero or more")
_YEARS = Number(1e-4, MAX_HORIZON, f"in years, above 0 and at most {MAX_HORIZON:g}", optional=True)
_PATIENTS = Number(0, 1e12, "a number of patients, zero or more", optional=True)
_RATE = Number(0, 0.5, "a yearly rate from 0 to 0.5, such as 0.035 for 3.5%")
_CHARGE = NamedAmounts(
    "[ARM=]X", -MAX_WTP, MAX_WTP, "an amount of money, such as -500, or with several arms ARM=-500", is_change=True
)
_SCALING = NamedAmounts(
    "CATEGORY=PERCENT", -100, 10_000, "a category and a percentage from -100, such as drug=-20", is_change=True
)
_LATE_COST = NamedAmounts("[ARM=]X", 0, MAX_WTP, "a cost a year, zero or more, for every arm or as ARM=500")
_LATE_UTILITY = NamedAmounts("[ARM=]X", -MAX_WTP, MAX_WTP, "a number, such as 0.7, for every arm or as ARM=0.7")


_DURATION = NamedAmounts("[ARM=]Y", 1e-4, MAX_HORIZON, "a number of years above 0, or with several arms ARM=2")


@dataclass(frozen=True)
class ReferenceCase:
    """A funder's usual choices. `settings` stand in for the defaults, and `thresholds` is its range of WTP."""

    title: str
    life_table: str
    thresholds: tuple[float, float]
    settings: Mapping[str, Any]


REFERENCE_CASES = {
    "nice": ReferenceCase(
        "NICE",
        "uk",
        (25_000, 35_000),
        {"currency": "£", "wtp": 25_000, "discount_cost": 0.035, "discount_effect": 0.035, "age_utility": True},
    ),
    "us": ReferenceCase(
        "United States",
        "us",
        (100_000, 150_000),
        {"currency": "$", "wtp": 100_000, "discount_cost": 0.03, "discount_effect": 0.03, "age_utility": False},
    ),
}
OF_A_REFERENCE_CASE = tuple(REFERENCE_CASES["nice"].settings)


class Stage(Enum):
    """The first step of an analysis that a setting changes. Each step rests on those before it."""

    PARTITION = "the intervals of follow-up"
    SCORES = "the working models and the scores"
    TAIL = "the stated inputs, the extrapolation, and the weight on QALYs"
    RULES = "the forests and the benefit model"
    PRICES = "the values in the forests' leaves, and the model's amounts"
    DECISION = "the options' values and their intervals"
    VIEWS = "only the wording, or what else is asked of the analysis"


@dataclass(frozen=True)
class Declaration:
    """Attributes:
    label: Its control in the app.
    help: Its one description. The command line, the docstring and the manual all show it.
    of_the_data: Whether it lapses when the app is given other data.
    """

    kind: Kind
    stage: Stage
    label: str
    help: str
    of_the_data: bool


def _setting(default: Any, kind: Kind, stage: Stage, label: str, help: str, of_the_data: bool = False) -> Any:
    return field(default=default, metadata={"declared": Declaration(kind, stage, label, help, of_the_data)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Settings of one analysis. Where the command line takes NAME=X, give a dict; and for two numbers, a pair.

    Attributes:
    {attributes}

    Examples:
        >>> from ceitr_core import Settings
        >>> Settings(wtp=30_000, discount_cost=0.035, currency="£").wtp
        30000.0
    """

    wtp: float = _setting(
        unstated(USUAL_WTP),
        _MONEY,
        Stage.DECISION,
        "Willingness to pay",
        "Willingness to pay per unit of effect, in the data's currency. Default: $50,000 or £25,000 for a QALY or a "
        "life-year; otherwise you are asked.",
    )
    horizon: float | None = _setting(
        None,
        _YEARS,
        Stage.PARTITION,
        "Horizon (years)",
        "The years over which outcomes count. Default: the longest at which each arm's probability of being uncensored "
        "is 10% or more; or, when extrapolating with a life table, until the youngest patient would be 100.",
        of_the_data=True,
    )
    width: float | None = _setting(
        None,
        _YEARS,
        Stage.PARTITION,
        "Partition width",
        "The partition width in years, a multiple of the recording period. Default: that period; or, for bills and "
        "totals, a round width that gives at most 20 intervals.",
        of_the_data=True,
    )
    discount_cost: float = _setting(
        unstated(0.0),
        _RATE,
        Stage.SCORES,
        "Discount costs (% a year)",
        "The yearly discount rate for costs. Default: 0.035 for pounds and otherwise 0.03, if the outcomes are dated "
        "and the horizon is over a year.",
    )
    discount_effect: float = _setting(
        unstated(0.0),
        _RATE,
        Stage.SCORES,
        "Discount effects (% a year)",
        "The same for effects. If only one of the two rates is given, it serves for both.",
    )
    already_discounted: bool | None = _setting(
        None,
        Switch(optional=True),
        Stage.SCORES,
        "The file's totals are already discounted",
        "The file's totals (or, if it has none, its amounts by period) were discounted at these rates, so they are not "
        "discounted again. Life-years, utilities, yearly prices and any extrapolation still are.",
        of_the_data=True,
    )
    method: str = _setting(
        unstated(GUIDED),
        Choice(METHODS),
        Stage.RULES,
        "Method",
        "The learner and its training weights.",
    )
    likely_modifiers: Sequence[str] = _setting(
        (),
        Texts("A,B,..."),
        Stage.RULES,
        "Modifiers named in advance",
        "Effect modifiers that the protocol named. They share half of the prior.",
        of_the_data=True,
    )
    rule_cost: float = _setting(
        0.0,
        _MONEY,
        Stage.DECISION,
        "Cost of applying a rule",
        "What it costs to assess one patient, such as a test or a visit.",
        of_the_data=True,
    )
    conditions: int = _setting(
        MOST_CONDITIONS,
        Count(1, MOST_CONDITIONS),
        Stage.DECISION,
        "Most conditions",
        "The most yes/no conditions in the criteria.",
    )
    rule_out: Sequence[str] = _setting(
        (),
        Texts("A,B,..."),
        Stage.DECISION,
        "Rule out",
        "Covariates that the criteria may not ask about.",
        of_the_data=True,
    )
    written_for: float | None = _setting(
        None,
        Number(0, MAX_WTP, "an amount of money, zero or more", optional=True),
        Stage.DECISION,
        "Written for a willingness to pay of",
        "The WTP for which the criteria are written. Given this, no WTP or price changes them. Default: this run's.",
        of_the_data=True,
    )
    written_at: ByName = _setting(
        (),
        NamedAmounts("KIND:NAME=X", -MAX_WTP, MAX_WTP, "a change of price, such as extra_cost:Drug=500"),
        Stage.DECISION,
        "Written at the prices",
        "The prices for which they are written, such as extra_cost:Drug=500; repeatable. Default: those recorded.",
        of_the_data=True,
    )
    as_published: bool = _setting(
        False,
        Switch(),
        Stage.RULES,
        "As published",
        "Train with the paper's own models, weights and forest of 50 trees. It takes two arms, and its defaults are "
        "CRF-AIPW-P and no discounting.",
    )
    models: str = _setting(
        "parametric",
        Choice(MODELS),
        Stage.SCORES,
        "Working models",
        "The models behind the scores. Boosting corrects the parametric ones.",
    )
    trees: int = _setting(
        Usual(FOREST_TREES),
        Count(1, 10_000, follows=True),
        Stage.RULES,
        "Trees",
        f"Trees in a forest. Default: {GUIDED_TREES} in the guided method and {FOREST_TREES} in the others. The guided "
        f"method tunes its forest only if it has more than {GUIDED_TREES}.",
    )
    folds: int = _setting(
        10, Count(2, 100), Stage.SCORES, "Folds", "Cross-validation folds: groups of patients, each held out in turn."
    )
    bootstrap: int = _setting(
        1000,
        Count(20, 100_000),
        Stage.DECISION,
        "Bootstrap resamples",
        "Resamples behind each interval, and draws of the options.",
    )
    refits: int = _setting(
        100,
        Count(0, 10_000),
        Stage.DECISION,
        "Relearned rules",
        "Rules behind the treated proportion's interval; 0 leaves it out. For the guided method they are "
        "posterior draws.",
    )
    seed: int = _setting(2022, Count(0, 2**32 - 1), Stage.SCORES, "Seed", "Fixes every random choice.")
    jobs: int | None = _setting(
        None, Threads(), Stage.VIEWS, "Cores", "Cores to use, which never changes a result. Default: all."
    )
    currency: str = _setting(
        unstated("$"),
        Text("SYMBOL"),
        Stage.VIEWS,
        "Currency",
        "Labels money, and converts none. Default: the sign in the file's costs, or else $.",
        of_the_data=True,
    )
    effect_unit: str | None = _setting(
        None,
        Text("NAME", optional=True),
        Stage.VIEWS,
        "Unit of effect",
        "Labels the effect. Default: the unit that the data imply.",
        of_the_data=True,
    )
    perspective: str = _setting(
        "", Text("TEXT"), Stage.VIEWS, "Perspective", "Whose costs count; stated in the report."
    )
    price_year: str = _setting(
        "", Text("YEAR"), Stage.VIEWS, "Price year", "The year of the prices; stated in the report."
    )
    extra_cost: ByName = _setting(
        unstated(()),
        _CHARGE,
        Stage.PRICES,
        "Extra cost, once",
        "Added to the treated arm's price, once; may be negative. With several arms, give ARM=X for each.",
        of_the_data=True,
    )
    extra_cost_per_year: ByName = _setting(
        unstated(()),
        _CHARGE,
        Stage.PRICES,
        "Extra cost a year",
        "Added to that price for each year alive; may be negative.",
        of_the_data=True,
    )
    scale_cost: ByName = _setting(
        (),
        _SCALING,
        Stage.PRICES,
        "Price",
        "Changes a cost category, or all, by a percentage, such as drug=-20; repeatable.",
        of_the_data=True,
    )
    own_rule: Sequence[str] = _setting(
        (),
        Texts("CRITERIA", repeated=True),
        Stage.VIEWS,
        "Your rule",
        "A rule of your own to value as one more option, such as 'age > 65 or egfr < 60'; repeatable.",
        of_the_data=True,
    )
    stop_if: str = _setting(
        "",
        Text("CRITERIA"),
        Stage.VIEWS,
        "Stop if",
        "A stopping rule of your own, to value at the review, such as 'response = no'.",
        of_the_data=True,
    )
    benefit_lost: float = _setting(
        1.0,
        Number(0, 2, "a share from 0 to 2, such as 0.4 for 40%"),
        Stage.VIEWS,
        "Share of the benefit lost",
        "If nobody in the study stopped, the share of the average later benefit that each patient loses by stopping.",
        of_the_data=True,
    )
    treatment_cost: Sequence[str] = _setting(
        (),
        Texts("A,B,..."),
        Stage.VIEWS,
        "The treatment's own costs",
        "The cost categories that stopping then saves, beside any yearly price. Default: those that only the treated "
        "have.",
        of_the_data=True,
    )
    recorded_price: float | None = _setting(
        None,
        replace(_MONEY, optional=True),
        Stage.VIEWS,
        "Yearly price within the recorded costs",
        "If the treatment has no cost category, how much a year of the recorded cost is its own.",
        of_the_data=True,
    )
    saved_rule: Any = _setting(
        None,
        File("FILE"),
        Stage.VIEWS,
        "Saved rule",
        "The rule.json of another study. Its advice is valued on these patients, as one more option.",
        of_the_data=True,
    )
    subgroup: Sequence[str] = _setting(
        (),
        Texts("CRITERIA", repeated=True),
        Stage.VIEWS,
        "Your subgroup",
        "A group to give results inside and outside of, such as 'age >= 75'; repeatable.",
        of_the_data=True,
    )
    target: Any = _setting(
        None,
        File("FILE"),
        Stage.VIEWS,
        "File of your patients",
        "The funder's own patients, with the study's covariates. The decision is then about them.",
        of_the_data=True,
    )
    target_means: ByName = _setting(
        (),
        NamedAmounts("COL=MEAN,...", -1e300, 1e300, "names with means, such as age=71,sex:F=0.6", listed=True),
        Stage.VIEWS,
        "Your patients' means",
        "The same from a published table, such as age=71,diabetic=0.4. A level's share is written sex:F=0.6.",
        of_the_data=True,
    )
    population: float | None = _setting(
        None,
        _PATIENTS,
        Stage.VIEWS,
        "Eligible patients",
        "The patients who face the decision now, for a budget, the budget impact and the value of information.",
        of_the_data=True,
    )
    incidence: float | None = _setting(
        None,
        _PATIENTS,
        Stage.VIEWS,
        "New patients a year",
        "The new patients who face it each year.",
        of_the_data=True,
    )
    uptake: Sequence[float] = _setting(
        (),
        Numbers("U1,U2,...", 0, 1, BUDGET_YEARS, "a share from 0 to 1 for up to five years, such as 0.1,0.3,0.5"),
        Stage.VIEWS,
        "Uptake",
        "For a five-year budget impact: the share of those eligible who are treated in each year, such as 0.1,0.3,0.5. "
        "The last share holds for later years.",
        of_the_data=True,
    )
    trial_cost: Any = _setting(
        None,
        Pair("FIXED,EACH", 0, MAX_WTP, "a fixed cost and a cost for each patient, such as 2000000,3000"),
        Stage.VIEWS,
        "Cost of a further trial",
        "What a further trial would cost: a fixed sum, and a sum for each patient.",
        of_the_data=True,
    )
    decision_years: float = _setting(
        10.0,
        Number(0.1, MAX_HORIZON, f"in years, from 0.1 to {MAX_HORIZON:g}"),
        Stage.VIEWS,
        "Years the decision will stand",
        "The years for which new patients would gain from a further trial.",
        of_the_data=True,
    )
    extrapolate: str | None = _setting(
        None,
        Choice((AUTO, *DISTRIBUTIONS, LIFE_TABLE), optional=True),
        Stage.TAIL,
        "Extrapolate survival by",
        "Extrapolate past follow-up to the horizon, by one distribution or, with auto, an average of all. With "
        "life-table, which suits a short trial, survivors die as the general population does.",
        of_the_data=True,
    )
    life_table: Any = _setting(
        None,
        LifeTable(LIFE_TABLES),
        Stage.TAIL,
        "Life table",
        "General mortality past follow-up: uk, us, none, or auto, which follows the reference case or else the "
        "currency. Default: any that was loaded with the data, as a file is, or else the reference case's.",
        of_the_data=True,
    )
    inputs: Any = _setting(
        (),
        InputRows("FILE"),
        Stage.TAIL,
        "Table of inputs",
        "A table with the columns input, value, se and source. Each input is drawn from its distribution.",
        of_the_data=True,
    )
    smr: float = _setting(
        unstated(1.0),
        Number(0.1, 100, "a ratio from 0.1 to 100, such as 2"),
        Stage.TAIL,
        "Standardised mortality ratio",
        "With life-table, survivors' hazard of death as a multiple of the general population's, in every arm.",
        of_the_data=True,
    )
    waning: Any = _setting(
        None,
        Pair("FROM,TO", 0, MAX_HORIZON, "two numbers of years, from and to, such as 5,10", rising=True),
        Stage.TAIL,
        "The effect wanes",
        "The years from and to which the treatment's effect fades to none, such as 5,10.",
        of_the_data=True,
    )
    tail_cost: ByName = _setting(
        (),
        _LATE_COST,
        Stage.TAIL,
        "Later yearly cost",
        "The cost of a year alive past follow-up, for all arms or as ARM=X. Default: as recorded late on.",
        of_the_data=True,
    )
    tail_utility: ByName = _setting(
        (),
        _LATE_UTILITY,
        Stage.TAIL,
        "Later utility",
        "The utility past follow-up, for all arms or as ARM=X. Default: as in late follow-up.",
        of_the_data=True,
    )
    treatment_years: ByName = _setting(
        (),
        _DURATION,
        Stage.TAIL,
        "Years of treatment",
        "When treatment stops, in its yearly price and its extrapolated cost.",
        of_the_data=True,
    )
    state_utilities: Any = _setting(
        None,
        Pair("BEFORE,AFTER", -1, 1, "two utilities, each at most 1, such as 0.8,0.6"),
        Stage.TAIL,
        "Utilities before and after progression",
        "The utility before and after progression, such as 0.8,0.6.",
        of_the_data=True,
    )
    state_costs: Any = _setting(
        None,
        Pair("BEFORE,AFTER", 0, MAX_WTP, "two yearly costs, zero or more, such as 500,9000"),
        Stage.TAIL,
        "Yearly costs before and after progression",
        "The yearly cost before and after progression, added to any recorded costs.",
        of_the_data=True,
    )
    age_utility: bool = _setting(
        unstated(False),
        Switch(),
        Stage.TAIL,
        "Utility falls with age",
        "Extrapolated utility falls with age, as the population's does.",
    )
    severity_weight: float = _setting(
        1.0,
        Number(1, 10, "a weight from 1 to 10, such as 1.2 or 1.7"),
        Stage.TAIL,
        "Severity weight",
        "The weight on QALYs, such as NICE's 1.2 or 1.7.",
        of_the_data=True,
    )
    reference_case: str | None = _setting(
        None,
        Choice(tuple(REFERENCE_CASES), optional=True),
        Stage.SCORES,
        "Reference case",
        "Sets the currency, WTP, discounting, life table and ageing at once. Any option that is given wins.",
    )
    label: ByName = _setting(
        (),
        NamedTexts("COL=TEXT"),
        Stage.VIEWS,
        "Labels",
        "What to call a column, such as 'sbp=Systolic pressure (mmHg)'; repeatable.",
        of_the_data=True,
    )
    arm_label: ByName = _setting(
        (), NamedTexts("ARM=TEXT"), Stage.VIEWS, "Labels", "What to call an arm; repeatable.", of_the_data=True
    )
    cheers: ByName = _setting(
        (),
        NamedTexts("ITEM=TEXT", CHEERS_FIELDS),
        Stage.VIEWS,
        "Details for the CHEERS checklist",
        f"A CHEERS 2022 item that only you can answer, such as 'funding=A charity'; repeatable. Items: "
        f"{', '.join(CHEERS_FIELDS)}.",
        of_the_data=True,
    )

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            if (value := getattr(self, name)) is None and not is_stated(default := getattr(Settings, name)):
                object.__setattr__(self, name, default)  # as it is saved
            elif is_stated(value):
                object.__setattr__(self, name, declared.kind.cleaned(f"--{name.replace('_', '-')}", value))
        for name, usual in REFERENCE_CASES[self.reference_case].settings.items() if self.reference_case else ():
            if getattr(self, name) is getattr(Settings, name):  # neither stated, nor already settled by the data
                object.__setattr__(self, name, unstated(usual))
        if not self.extrapolate and (idle := [name for name in TAIL_SETTINGS if getattr(self, name)]):
            raise InputError(f"--{idle[0].replace('_', '-')} applies past follow-up, so it needs --extrapolate too.")
        if self.target is not None and self.target_means:
            raise InputError("Describe your patients by either a file (--target) or their means (--target-means).")
        if self.smr != 1 and self.extrapolate != LIFE_TABLE:
            raise InputError("--smr multiplies the life table's mortality, so it needs --extrapolate life-table too.")
        if not is_stated(self.method) or (self.as_published and self.method == GUIDED):
            object.__setattr__(self, "method", unstated(FOREST) if self.as_published else Settings.method)
        if isinstance(self.trees, Usual):
            object.__setattr__(self, "trees", Usual(GUIDED_TREES if self.guided else FOREST_TREES))

    @property
    def changes_price(self) -> bool:
        return any(getattr(self, name) for name in PRICE_SETTINGS)

    def by_progression(self, kind: str) -> bool:
        """Whether the utility or the yearly cost is stated before and after progression."""
        named = (row.parts for row in self.inputs) if isinstance(self.inputs, tuple) else ()
        option = self.state_utilities if kind == UTILITY else self.state_costs
        return bool(option) or any(own == kind and whose.casefold() == PROGRESSED for own, _, whose in named)

    @property
    def trial_is_costed(self) -> bool:
        """If its patients cost nothing, no trial is too large."""
        return bool(self.trial_cost and self.trial_cost[1])

    @property
    def criteria_wtp(self) -> float:
        """The willingness to pay for which the criteria are written."""
        return self.wtp if self.written_for is None else self.written_for

    @property
    def usual_life_table(self) -> str:
        return REFERENCE_CASES[self.reference_case or ("nice" if self.currency.strip() == "£" else "us")].life_table

    @property
    def guided(self) -> bool:
        """Whether the rule is the benefit model, corrected by the forest."""
        return self.method == GUIDED

    @property
    def learner(self) -> str:
        """'CRF', 'DT' or 'Reg'."""
        return "CRF" if self.guided else self.method.partition("-")[0]

    @property
    def grows_trees(self) -> bool:
        """Whether the rule holds any trees."""
        return self.learner in ("CRF", "DT")

    @property
    def grows_default_forest(self) -> bool:
        """Whether the rule holds the forest that corrects the benefit model."""
        return self.guided or (self.method == FOREST and not self.as_published)

    @property
    def grows_light_forest(self) -> bool:
        """Whether the forest is small, and only insures the benefit model. Tuning would cost more than growing it."""
        return self.guided and self.trees <= GUIDED_TREES

    @property
    def grown_for_one_wtp(self) -> bool:
        """Whether the trees serve only the willingness to pay that they were grown at."""
        return self.learner == "DT" or (self.as_published and self.learner == "CRF")

    @property
    def weights(self) -> str:
        """'AIPW-P', 'IPW-P', 'AIPW-NP' or 'naive'."""
        return "AIPW-P" if self.guided else self.method.partition("-")[2]


DECLARED: dict[str, Declaration] = {each.name: each.metadata["declared"] for each in fields(Settings)}


def described(name: str, with_choices: bool = True) -> str:
    """A setting's help with its choices and its default, for the command line, the docstring and the manual."""
    declared, default = DECLARED[name], getattr(Settings, name)
    text = declared.help
    if with_choices and isinstance(declared.kind, Choice):
        text += f" One of {', '.join(declared.kind.choices)}."
    if default and "Default:" not in declared.help:
        text += f" Default: {default:g}." if isinstance(default, float) else f" Default: {default}."
    return text


_INDENTED = TextWrapper(116, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)
_ATTRIBUTES = (_INDENTED.fill(f"{name}: {described(name)}") for name in DECLARED)
Settings.__doc__ = cleandoc(Settings.__doc__ or "").replace("{attributes}", "\n".join(_ATTRIBUTES))


def of_study(scenario: Settings, study: "Settings | type[Settings]" = Settings) -> Settings:
    """With the `study`'s questions, rules and wording in place of its own. By default, with none."""
    return replace(scenario, **{name: getattr(study, name) for name in OF_THE_STUDY})


def only_stated(settings: Settings) -> Settings:
    """Without what the data or a reference case implied."""
    return Settings(**{name: value for name, value in vars(settings).items() if is_stated(value)})


def inputs_of(stage: Stage, settings: Settings) -> tuple[Hashable, ...]:
    """The values that a stage depends on."""
    own = ((name, declared.kind) for name, declared in DECLARED.items() if declared.stage == stage)
    return tuple(kind.computed_from(getattr(settings, name)) for name, kind in own)


def calculation(settings: Settings) -> tuple[Hashable, ...]:
    """The values that an option's figures depend on."""
    return tuple(inputs_of(stage, settings) for stage in Stage if stage != Stage.VIEWS)


def recorded(settings: Settings) -> dict[str, object]:
    """The values behind a result, as plain ones: all but `jobs`, which never changes it."""
    return {name: each.kind.saved(getattr(settings, name)) for name, each in DECLARED.items() if name != "jobs"}
