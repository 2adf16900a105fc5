"""What the user chooses about an analysis, apart from the data."""

import math
from dataclasses import asdict, dataclass
from numbers import Integral, Real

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
METHODS = (*PAPER_METHODS, "Stacked")
MODELS = ("parametric", "boosting")
MAX_HORIZON = 120.0
MAX_WTP = 1e14
WHOLE_NUMBER_RANGES = {
    "trees": (1, 10_000),
    "folds": (2, 100),
    "bootstrap": (20, 100_000),
    "refits": (0, 10_000),
    "seed": (0, 2**32 - 1),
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
        as_published: Train with the paper's own models, weights and forest (which has 50 trees).
        models: The working models behind the scores; "boosting" corrects the parametric ones.
        trees: Trees in a forest.
        folds: Cross-validation folds.
        bootstrap: Resamples behind each interval.
        refits: Rules relearned for the interval of the share treated; 0 leaves it out.
        seed: Fixes every random choice.
        jobs: Threads. None: every core. It never changes a result.
        currency, effect_unit: Labels only. None: the unit that the data imply.
        perspective, price_year: Whose costs count, and the year of their prices; stated in the report.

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
    method: str = "CRF-AIPW-P"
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

    def __post_init__(self) -> None:
        self._check_number("wtp", 0, MAX_WTP, "an amount of money, zero or more")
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
        if self.method not in METHODS:
            raise InputError(f"There is no method '{self.method}'. Choose from {', '.join(METHODS)}.")
        if self.models not in MODELS:
            raise InputError(f"--models must be {' or '.join(MODELS)}; it is {self.models}.")
        if self.as_published and self.method == "Stacked":
            raise InputError("Stacked is not in the paper, so it has no --as-published form. Drop one of them.")

    def _check_number(self, name: str, low: float, high: float, wanted: str, whole: bool = False) -> None:
        value = getattr(self, name)
        fits = isinstance(value, Integral if whole else Real) and math.isfinite(value)
        if not (fits and low <= float(value) <= high):
            raise InputError(f"--{name.replace('_', '-')} must be {wanted}; it is {value}.")
        object.__setattr__(self, name, int(value) if whole else float(value))

    @property
    def learner(self) -> str:
        """'CRF', 'DT', 'Reg' or 'Stacked'."""
        return self.method.partition("-")[0]

    @property
    def grows_trees(self) -> bool:
        """Whether the rule is trees and nothing else."""
        return self.learner in ("CRF", "DT")

    @property
    def grown_for_one_wtp(self) -> bool:
        """Whether the trees serve only the willingness to pay that they were grown at."""
        return self.learner == "DT" or (self.as_published and self.learner == "CRF")

    @property
    def weights(self) -> str:
        """'AIPW-P', 'IPW-P', 'AIPW-NP' or 'naive'."""
        return self.method.partition("-")[2] or "AIPW-P"


def recorded(settings: Settings) -> dict[str, object]:
    """The settings that are saved with a result: all but `jobs`, which never changes it."""
    return {name: value for name, value in asdict(settings).items() if name != "jobs"}
