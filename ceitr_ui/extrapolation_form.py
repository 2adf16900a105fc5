"""The sidebar's controls for extrapolation, and for progression states."""

from functools import partial
from typing import Any

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.timeline import supported_horizon
from ceitr_core.extrapolation.distributions import TITLES
from ceitr_core.extrapolation.late_rates import SHORT_TRIAL
from ceitr_core.prepare.national_life_tables import NATIONAL, built_in_name
from ceitr_core.sensitivity.one_way import STATES
from ceitr_core.settings import AUTO, DECLARED, LIFE_TABLE, MAX_HORIZON, MAX_WTP, REFERENCE_CASES, TAIL_SETTINGS
from ceitr_core.wording.glossary import GLOSSARY
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.loading import Loaded
from ceitr_ui.role_changes import set_roles
from ceitr_ui.role_form import control
from ceitr_ui.session import session
from ceitr_ui.side_files import upload_lookup
from ceitr_ui.text import LABELS, as_label

_CHOICES = {"": "Do not extrapolate", **TITLES}
_FIRST_HORIZON = 30.0
_OWN = "own"
_TABLES = {"": "None", "uk": "United Kingdom", "us": "United States", _OWN: "Your own"}


def extrapolation_form(loaded: Loaded) -> None:
    """Only where somebody died, or something is already set."""
    settings, cohort = session().settings, loaded.cohort
    if not (settings.extrapolate or loaded.roles.life_table or (cohort and cohort.died.any())):
        return
    with widgets.stays_open("Extrapolation", bool(settings.extrapolate)):
        choose = partial(_choose, cohort)
        options: dict[str, Any] = {"format_func": _CHOICES.get, "help": GLOSSARY["Extrapolation"]}
        widgets.one_of(LABELS["extrapolate"], settings.extrapolate or "", choose, list(_CHOICES), **options)
        if settings.extrapolate or loaded.roles.life_table:
            _life_table(loaded)
        if settings.extrapolate == LIFE_TABLE:
            limits: dict[str, Any] = {"min_value": 0.1, "max_value": 100.0, "step": 0.25, "help": DECLARED["smr"].help}
            widgets.number(LABELS["smr"], settings.smr, lambda ratio: session().set(smr=ratio), **limits)
        if settings.extrapolate and cohort:
            if settings.extrapolate != LIFE_TABLE or cohort.effect is not None or settings.waning:
                _waning(cohort)
            _overrides(cohort)
            if cohort.effect is not None or settings.state_utilities:
                ageing: widgets.Save = lambda on: session().set(age_utility=on)  # noqa: E731
                widgets.switch(LABELS["age_utility"], settings.age_utility, ageing, help=DECLARED["age_utility"].help)


def states_form(cohort: Cohort | None) -> None:
    """Only for a file with progression. A pair counts once both of its values are given."""
    settings, choices = session().settings, session().choices
    if not (settings.state_utilities or settings.state_costs or (cohort and cohort.progression)):
        return

    def save(name: str, pair: list[float | None], place: int, value: float | None) -> None:
        choices[name] = pair = [value if k == place else each for k, each in enumerate(pair)]
        session().set(**{name: None if None in pair else pair})

    with widgets.stays_open("Progression states", True):
        for name, what, low, high, step in (
            ("state_utilities", "Utility", -1.0, 1.0, 0.05),
            ("state_costs", "Yearly cost", 0.0, MAX_WTP, 500.0),
        ):
            pair = list(getattr(settings, name) or choices.get(name, (None, None)))
            for place, state in enumerate(STATES):
                limits: dict[str, Any] = {"min_value": low, "max_value": high, "step": step}
                widgets.number(
                    f"{what} {state}", pair[place], partial(save, name, pair, place), clearable=True, **limits
                )


def _choose(cohort: Cohort | None, name: str) -> None:
    state, observed = session(), cohort and supported_horizon(cohort)
    state.set(smr=1.0)
    if not name:
        state.set(horizon=None, **dict.fromkeys(TAIL_SETTINGS))
    elif name == LIFE_TABLE:
        _needs_life_table(cohort)
        state.set(extrapolate=name, horizon=state.settings.horizon if state.settings.extrapolate else None)
    elif state.settings.extrapolate or (state.settings.horizon or 0) > (observed or 0):
        state.set(extrapolate=name)
    else:
        state.set(extrapolate=name, horizon=max(_FIRST_HORIZON, 2 * (observed or 0)))


def _needs_life_table(cohort: Cohort | None) -> None:
    """A first choice, by the currency. It is shown in the form, which opens, and named beside the results."""
    state = session()
    if not (state.roles.life_table or state.settings.reference_case):
        in_pounds = "£" in (state.settings.currency, cohort and cohort.currency)
        set_roles(life_table=NATIONAL["uk" if in_pounds else "us"].rows)


def lifetime_switch(cohort: Cohort | None) -> None:
    """Only where somebody died. A lifetime runs until the youngest patient would be 100."""
    state = session()
    if not (cohort and cohort.died.any()):
        return

    def switch(on: bool) -> None:
        if not on:
            _choose(cohort, "")
            set_roles(life_table=None if built_in_name(state.roles.life_table) else state.roles.life_table)
            return
        _needs_life_table(cohort)
        is_short = (supported_horizon(cohort) or 0) < SHORT_TRIAL and not cohort.progression
        state.set(extrapolate=state.settings.extrapolate or (LIFE_TABLE if is_short else AUTO), horizon=None)

    widgets.switch(
        "Lifetime",
        bool(state.settings.extrapolate and state.settings.horizon is None),
        switch,
        help="Extrapolate until the youngest patient would be 100. It needs each patient's age, for a life table.",
    )


def _life_table(loaded: Loaded) -> None:
    settings, table = session().settings, loaded.roles.life_table
    usual = REFERENCE_CASES[settings.reference_case].life_table if settings.reference_case else ""

    def choose(name: str) -> None:
        session().choices["life table"] = name
        set_roles(life_table=NATIONAL[name].rows if name in NATIONAL else None)
        if name not in NATIONAL and settings.extrapolate:
            session().set(horizon=settings.horizon or _FIRST_HORIZON)

    chosen = (
        (built_in_name(table) or _OWN) if table else (session().choices.get("life table") == _OWN and _OWN) or usual
    )
    widgets.one_of(
        LABELS["life_table"], chosen, choose, [name for name in _TABLES if name or not usual], format_func=_TABLES.get
    )
    if chosen == _OWN:
        upload_lookup("life_table", "Upload a life table", "Mortality by age and sex, as its publisher lays it out.")
    if table and (loaded.cohort is None or not built_in_name(table)):
        for role in ("age", "sex", *(["male"] if loaded.roles.male else [])):
            control(role, loaded, LABELS[role])


def _waning(cohort: Cohort) -> None:
    years, observed = session().settings.waning, round(supported_horizon(cohort) or 0, 2)
    widgets.switch(
        LABELS["waning"], bool(years), lambda on: session().set(waning=(observed, observed + 5) if on else None)
    )
    if years:
        limits: dict[str, Any] = {"min_value": 0.0, "max_value": MAX_HORIZON, "step": 1.0}
        widgets.number(
            "From year", years[0], lambda start: session().set(waning=(start, max(start, years[1]))), **limits
        )
        widgets.number(
            "To none by year", years[1], lambda end: session().set(waning=(min(years[0], end), end)), **limits
        )


def _overrides(cohort: Cohort) -> None:
    settings = session().settings
    is_acute = settings.extrapolate == LIFE_TABLE and (supported_horizon(cohort) or 0) < SHORT_TRIAL
    for name in ("tail_cost", "tail_utility")[: 1 + (cohort.effect is not None)]:
        stated = dict(getattr(settings, name))
        by_arm = {key: stated.get(key, stated.get("")) for key in cohort.arm_labels}
        for key, label in zip(cohort.arm_labels, Names.of(cohort, settings).labels, strict=True):
            widgets.number(
                as_label(f"{LABELS[name]}: {label}"),
                by_arm[key],
                partial(_override, name, by_arm, key),
                clearable=True,
                name=f"{name} {key}",
                min_value=0.0 if name == "tail_cost" else -MAX_WTP,
                max_value=MAX_WTP,
                step=100.0 if name == "tail_cost" else 0.05,
                placeholder="None" if name == "tail_cost" and is_acute else "As in late follow-up",
            )


def _override(name: str, by_arm: dict[str, float | None], arm: str, value: float | None) -> None:
    session().set(**{name: {key: each for key, each in (by_arm | {arm: value}).items() if each is not None}})
