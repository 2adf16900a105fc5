"""What the user chooses about an analysis, apart from the data."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

from ceitr_core.by_name import ByName, amounts, as_given, split_list, texts
from ceitr_core.common import InputError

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
METHOD_NAMES = (*METHODS, "Stacked")
"""Stacked is another name for the guided method."""
MODELS = ("parametric", "boosting")
DISTRIBUTIONS = ("exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gengamma")
AUTO = "auto"
MAX_HORIZON = 120.0
MAX_WTP = 1e14
WHOLE_NUMBER_RANGES = {
    "trees": (1, 10_000),
    "folds": (2, 100),
    "bootstrap": (20, 100_000),
    "refits": (0, 10_000),
    "seed": (0, 2**32 - 1),
}
PRICE_SETTINGS = ("extra_cost", "extra_cost_per_year", "scale_cost")
TAIL_SETTINGS = ("extrapolate", "waning", "tail_cost", "tail_utility")
CHEERS_FIELDS = (
    *("title", "background", "plan", "setting", "outcomes", "resources", "engagement"),
    *("engagement_effect", "discussion", "funding", "conflicts"),
)
_TEXTS = ("label", "arm_label", "cheers")
_AMOUNTS = {
    "extra_cost": (-MAX_WTP, MAX_WTP, "an amount of money, such as -500, or with several arms ARM=-500"),
    "extra_cost_per_year": (-MAX_WTP, MAX_WTP, "an amount of money, such as -500, or with several arms ARM=-500"),
    "scale_cost": (-100.0, 10_000.0, "a category and a percentage from -100, such as drug=-20"),
    "tail_cost": (0.0, MAX_WTP, "a cost a year, zero or more, for every arm or as ARM=500"),
    "tail_utility": (-MAX_WTP, MAX_WTP, "a number, such as 0.7, for every arm or as ARM=0.7"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Settings of one analysis.

    Attributes:
        wtp: Willingness to pay (the paper's λ), in the data's currency per unit of effect.
        horizon: Years over which outcomes count (τ). None: the longest that the follow-up supports.
        width: Partition width in years, a multiple of the recording period. None: that period.
        discount_cost, discount_effect: Yearly rates, such as 0.035.
        method: Learner and training weights; one of `METHODS`.
        likely_modifiers: The covariates that the protocol expected to modify the effect. They share half of the prior.
        rule_cost: What it costs to assess one patient under any rule, such as a test or a visit.
        as_published: Train with the paper's own models, weights and forest (which has 50 trees). The default
            method is then the forest alone.
        models: The working models behind the scores; "boosting" corrects the parametric ones.
        trees: Trees in a forest.
        folds: Cross-validation folds.
        bootstrap: Resamples behind each interval.
        refits: Rules relearned for the interval of the share treated; 0 leaves it out.
        seed: Fixes every random choice.
        jobs: Threads. None: every core. It never changes a result.
        currency, effect_unit: Labels only. None: the unit that the data imply.
        perspective, price_year: Whose costs count, and the year of their prices; stated in the report.
        extra_cost, extra_cost_per_year: A change in the treatment's price: once at the start, and per year alive. It
            may be negative. With several arms, a dict by arm.
        scale_cost: A dict of cost categories (or "all") and the percentage by which each changes, such as -20.
        own_rule: Rules of your own to value beside the learned one, such as "diabetic = 1 or egfr < 60".
        extrapolate: Carry the outcomes past follow-up, to `horizon`, by "auto" or one of `DISTRIBUTIONS`.
        waning: The years from and to which the treatment's effect fades to none.
        tail_cost, tail_utility: The yearly cost and the utility past follow-up: one for all arms, or a dict by arm.
            None: as in late follow-up.
        label, arm_label: Dicts of what to call columns and arms. A unit may follow in brackets: "Weight (kg)".
        cheers: A dict of the CHEERS 2022 items that only you can answer, such as "funding", for the report.

    Examples:
        >>> from ceitr_core import Settings
        >>> Settings(wtp=30_000, discount_cost=0.035, currency="£").wtp
        30000.0
    """

    wtp: float = 50_000.0
    horizon: float | None = None
    width: float | None = None
    discount_cost: float = 0.0
    discount_effect: float = 0.0
    method: str = GUIDED
    likely_modifiers: Sequence[str] = ()
    rule_cost: float = 0.0
    as_published: bool = False
    models: str = "parametric"
    trees: int = 500
    folds: int = 10
    bootstrap: int = 1000
    refits: int = 100
    seed: int = 2022
    jobs: int | None = None
    currency: str = "$"
    effect_unit: str | None = None
    perspective: str = ""
    price_year: str = ""
    extra_cost: ByName = ()
    extra_cost_per_year: ByName = ()
    scale_cost: ByName = ()
    own_rule: Sequence[str] = ()
    extrapolate: str | None = None
    waning: Any = None
    tail_cost: ByName = ()
    tail_utility: ByName = ()
    label: ByName = ()
    arm_label: ByName = ()
    cheers: ByName = ()

    def __post_init__(self) -> None:
        self._tidy_lists()
        self._check_tail()
        self._check_number("wtp", 0, MAX_WTP, "an amount of money, zero or more")
        self._check_number("rule_cost", 0, MAX_WTP, "an amount of money, zero or more")
        for name in ("horizon", "width"):
            if getattr(self, name) is not None:
                self._check_number(name, 1e-4, MAX_HORIZON, f"in years, above 0 and at most {MAX_HORIZON:g}")
        for name in ("discount_cost", "discount_effect"):
            self._check_number(name, 0, 0.5, "a yearly rate from 0 to 0.5, such as 0.035 for 3.5%")
        for name, (low, high) in WHOLE_NUMBER_RANGES.items():
            self._check_number(name, low, high, f"a whole number from {low:,} to {high:,}", whole=True)
        if self.jobs is not None and (not isinstance(self.jobs, Integral) or self.jobs == 0):
            raise InputError(f"--jobs must be a number of threads, such as 2; it is {self.jobs}.")
        for name in ("currency", "effect_unit", "perspective", "price_year"):
            if getattr(self, name) is not None or name != "effect_unit":
                object.__setattr__(self, name, str(getattr(self, name) or ""))
        if not isinstance(self.as_published, bool):
            raise InputError(f"--as-published must be true or false; it is {self.as_published}.")
        if self.method not in METHOD_NAMES:
            raise InputError(f"There is no method '{self.method}'. Choose from {', '.join(METHODS)}.")
        if self.models not in MODELS:
            raise InputError(f"--models must be {' or '.join(MODELS)}; it is {self.models}.")
        if self.as_published and self.method == "Stacked":
            raise InputError("Stacked is not in the paper, so it has no --as-published form. Drop one of them.")
        if self.as_published and self.method == GUIDED:
            object.__setattr__(self, "method", FOREST)

    def _tidy_lists(self) -> None:
        parsed = {name: amounts(getattr(self, name), name, *limits) for name, limits in _AMOUNTS.items()}
        tidy: dict[str, object] = dict(parsed)
        for name in PRICE_SETTINGS:  # a change of nothing is no change
            tidy[name] = tuple(pair for pair in parsed[name] if pair[1])
        tidy |= {name: texts(getattr(self, name), name) for name in _TEXTS}
        rules = [self.own_rule] if isinstance(self.own_rule, str) else self.own_rule or ()
        tidy["own_rule"] = tuple(dict.fromkeys(str(rule).strip() for rule in rules))
        named = self.likely_modifiers
        named = split_list(named) if isinstance(named, str) else named or ()
        tidy["likely_modifiers"] = tuple(dict.fromkeys(str(name).strip() for name in named))
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if unknown := [item for item, _ in self.cheers if item not in CHEERS_FIELDS]:
            raise InputError(f"--cheers has no item '{unknown[0]}'. Choose from {', '.join(CHEERS_FIELDS)}.")

    def _check_tail(self) -> None:
        if self.extrapolate not in (None, AUTO, *DISTRIBUTIONS):
            raise InputError(
                f"--extrapolate must be {AUTO} or one of {', '.join(DISTRIBUTIONS)}; it is {self.extrapolate}."
            )
        if self.waning is not None:
            try:
                start, end = map(float, self.waning.split(",") if isinstance(self.waning, str) else self.waning)
            except (TypeError, ValueError):
                start = end = math.nan
            if not 0 <= start <= end <= MAX_HORIZON:
                raise InputError(
                    f"--waning needs two numbers of years, from and to, such as 5,10; it is {self.waning}."
                )
            object.__setattr__(self, "waning", (start, end))
        if not self.extrapolate and (idle := [name for name in TAIL_SETTINGS if getattr(self, name)]):
            raise InputError(f"--{idle[0].replace('_', '-')} applies past follow-up, so it needs --extrapolate too.")

    @property
    def changes_price(self) -> bool:
        return any(getattr(self, name) for name in PRICE_SETTINGS)

    def _check_number(self, name: str, low: float, high: float, wanted: str, whole: bool = False) -> None:
        value = getattr(self, name)
        fits = isinstance(value, Integral if whole else Real) and math.isfinite(value)
        if not (fits and low <= float(value) <= high):
            raise InputError(f"--{name.replace('_', '-')} must be {wanted}; it is {value}.")
        object.__setattr__(self, name, int(value) if whole else float(value))

    @property
    def guided(self) -> bool:
        """Whether the rule is the benefit model, corrected by the forest."""
        return self.method not in PAPER_METHODS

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
    def grown_for_one_wtp(self) -> bool:
        """Whether the trees serve only the willingness to pay that they were grown at."""
        return self.learner == "DT" or (self.as_published and self.learner == "CRF")

    @property
    def weights(self) -> str:
        """'AIPW-P', 'IPW-P', 'AIPW-NP' or 'naive'."""
        return "AIPW-P" if self.guided else self.method.partition("-")[2]


def recorded(settings: Settings) -> dict[str, object]:
    """The settings that are saved with a result: all but `jobs`, which never changes it."""
    values = {name: value for name, value in asdict(settings).items() if name != "jobs"}
    values |= {name: as_given(values[name]) for name in (*_AMOUNTS, *_TEXTS)}
    values |= {name: list(getattr(settings, name)) for name in ("own_rule", "likely_modifiers")}
    return values | {"waning": settings.waning and list(settings.waning)}
