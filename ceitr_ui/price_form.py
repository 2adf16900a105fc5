"""The sidebar's controls for a change of price."""

from functools import partial
from math import inf

from ceitr_core.cohort.arms import charges
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.timeline import treatment_years
from ceitr_core.common import InputError
from ceitr_core.fitting.prices import can_charge_yearly, scaled_categories
from ceitr_core.settings import DECLARED, MAX_HORIZON, MAX_WTP, PRICE_SETTINGS
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, as_label


def price_form(cohort: Cohort | None) -> None:
    settings = session().settings
    with widgets.stays_open("Price", settings.changes_price or bool(settings.treatment_years)):
        try:
            if cohort is not None:
                _controls(cohort)
        except InputError:  # it names an arm or a category that has gone; the page says which
            pass
        if settings.changes_price or settings.treatment_years:
            widgets.button("Back to the recorded prices", lambda: session().unset(*PRICE_SETTINGS, "treatment_years"))


def _controls(cohort: Cohort) -> None:
    settings, arm = session().settings, 1
    names = Names.of(cohort, settings)
    reference_is_priced = any(charges(cohort, settings, name)[0] for name in ("extra_cost", "extra_cost_per_year"))
    if names.several or reference_is_priced:  # of two arms, it is only after they were swapped
        held = widgets.choice("priced arm", int(names.several), range(cohort.arm_count))
        arm = widgets.one_of("Of arm", *held, range(cohort.arm_count), format_func=names.labels.__getitem__)
    for name in ("extra_cost", "extra_cost_per_year")[: 1 + can_charge_yearly(cohort, settings)]:
        widgets.number(
            LABELS[name],
            float(charges(cohort, settings, name)[arm]),
            partial(_charge, cohort, name, arm),
            min_value=-MAX_WTP,
            max_value=MAX_WTP,
            step=10.0 ** (len(f"{settings.wtp:.0f}") - 3),
            help="Added to the recorded cost of the treatment. Enter a negative amount for a lower price.",
        )
    if can_charge_yearly(cohort, settings) and (
        settings.extra_cost_per_year or settings.extrapolate or settings.treatment_years
    ):
        _duration(cohort, arm)
    scaled = _percentages(cohort)
    for category in dict.fromkeys([*dict(cohort.category_ledgers), *scaled]):
        widgets.number(
            as_label(f"Change {names.column(category)} by (%)"),
            round(scaled.get(category, 0.0), 9),
            partial(_scale, cohort, category),
            name=f"scale {category}",
            min_value=-100.0,
            max_value=10_000.0,
            step=5.0,
        )


def _percentages(cohort: Cohort) -> dict[str, float]:
    return {category: 100 * share for category, share in scaled_categories(cohort, session().settings).items()}


def _scale(cohort: Cohort, category: str, percent: float) -> None:
    session().set(scale_cost=_percentages(cohort) | {category: percent})


def _duration(cohort: Cohort, arm: int) -> None:
    stop = float(treatment_years(cohort, session().settings)[arm])

    def save(years: float | None) -> None:
        stops = dict(zip(cohort.arm_labels, treatment_years(cohort, session().settings).tolist(), strict=True))
        stops[cohort.arm_labels[arm]] = years or inf
        session().set(treatment_years={key: each for key, each in stops.items() if each < inf})

    widgets.number(
        LABELS["treatment_years"],
        stop if stop < inf else None,
        save,
        clearable=True,
        min_value=0.01,
        max_value=MAX_HORIZON,
        step=1.0,
        placeholder="For life",
        help=DECLARED["treatment_years"].help,
    )


def _charge(cohort: Cohort, name: str, arm: int, amount: float) -> None:
    by_arm = dict(zip(cohort.arm_labels, charges(cohort, session().settings, name).tolist(), strict=True))
    by_arm[cohort.arm_labels[arm]] = amount
    only_treated = cohort.arm_count == 2 and not by_arm[cohort.arm_labels[0]]
    session().set(**{name: amount if only_treated else by_arm})
