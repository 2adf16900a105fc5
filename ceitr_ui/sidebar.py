"""The settings, the same on every page."""

import math
from contextlib import suppress
from typing import Any

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.timeline import full_horizon, possible_widths, supported_horizon
from ceitr_core.common import InputError
from ceitr_core.detect.defaults import unit_of_effect
from ceitr_core.policy.sweep import default_range
from ceitr_core.scores.stated_inputs import with_stated_inputs
from ceitr_core.setting_kinds import Count, is_stated
from ceitr_core.settings import (
    AUTO,
    DECLARED,
    GUIDED,
    MAX_HORIZON,
    MAX_WTP,
    METHODS,
    MODELS,
    REFERENCE_CASES,
    Settings,
)
from ceitr_core.wording.formats import duration
from ceitr_core.wording.glossary import GLOSSARY
from ceitr_core.wording.reference_case import departures, followed
from ceitr_ui import widgets
from ceitr_ui.criteria_form import criteria_form
from ceitr_ui.extrapolation_form import extrapolation_form, lifetime_switch
from ceitr_ui.loading import Loaded
from ceitr_ui.price_form import price_form
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, plain

_AUTOMATIC = 0.0
_MODEL_NAMES = {"parametric": "Regression", "boosting": "Regression with boosting"}


def setting(name: str) -> tuple[Any, widgets.Save]:
    """The `value` and `save` of a widget for one of the settings."""
    shown = getattr(session().settings, name)
    return shown if is_stated(shown) else DECLARED[name].kind.saved(shown), lambda value: session().set(**{name: value})


def sidebar(loaded: Loaded) -> None:
    settings, cohort = session().settings, loaded.cohort
    effect = settings.effect_unit or (unit_of_effect(settings, cohort) if cohort else "unit of effect")
    with st.sidebar:
        st.subheader("CEITR", anchor=False)
        widgets.number(
            "Willingness to pay",
            *setting("wtp"),
            min_value=0.0,
            max_value=MAX_WTP,
            step=_wtp_step(),
            help=GLOSSARY["Willingness to pay"],
        )
        _wtp_slider()
        st.caption(plain(f"{settings.currency} per {effect}"))
        _timeline(cohort)
        widgets.one_of("Method", str(settings.method), _choose_method, METHODS, help=GLOSSARY["Method"])
        price_form(cohort)
        criteria_form(cohort)
        extrapolation_form(loaded)
        with st.expander("Discounting and units"):
            _reference_case(cohort)
            for name in ("discount_cost", "discount_effect"):
                discount_control(LABELS[name], name)
            if settings.already_discounted or settings.discount_cost or settings.discount_effect:
                meaning = DECLARED["already_discounted"].help
                on, save = setting("already_discounted")
                widgets.switch(LABELS["already_discounted"], bool(on), save, help=meaning)
            widgets.text("Currency", *setting("currency"), max_chars=12, help="A label only; nothing is converted.")
            widgets.text(
                "Unit of effect",
                settings.effect_unit or "",
                lambda name: session().set(effect_unit=name.strip() or None),
                placeholder=effect,
                max_chars=30,
                help="A label only. Choose the effect itself on the Data page.",
            )
            if effect == "QALY" or settings.severity_weight != 1:
                limits: dict[str, Any] = {"min_value": 1.0, "max_value": 10.0, "step": 0.1}
                widgets.number(
                    LABELS["severity_weight"],
                    *setting("severity_weight"),
                    help=DECLARED["severity_weight"].help,
                    **limits,
                )
        with st.expander("Expert settings"):
            _tailoring(cohort)
            _expert(cohort)


def _reference_case(cohort: Cohort | None) -> None:
    state = session()
    widgets.one_of(
        LABELS["reference_case"],
        state.settings.reference_case or "",
        lambda name: session().set(reference_case=name or None),
        ["", *REFERENCE_CASES],
        format_func=lambda name: REFERENCE_CASES[name].title if name else "None",
        help="It sets the currency, willingness to pay, discounting, life table and ageing, unless you have.",
    )
    if not (cohort and (departed := departures(cohort, state.settings))):
        return
    st.caption(plain(f"This analysis follows {followed(cohort, state.settings)}."))
    if own := [name for name in departed if is_stated(getattr(state.stated, name))]:
        usual = {name: AUTO if name == "life_table" else getattr(Settings, name) for name in own}
        widgets.button("Follow it in full", lambda: session().set(**usual))


def _wtp_step() -> float:
    """It stays the same from click to click, and follows a value that is typed on another scale."""
    wtp, choices = session().settings.wtp, session().choices
    step = choices.get("wtp step", 0.0)
    if not step or wtp > 100 * step or 0 < wtp <= step / 10:
        step = choices["wtp step"] = 10.0 ** math.floor(math.log10(wtp * 0.999)) if wtp else 1000.0
    return step


def _wtp_slider() -> None:
    """Its range stays put while it is dragged, and follows a value that is typed far outside it."""
    wtp, choices = session().settings.wtp, session().choices
    top = choices.get("slider top", 0.0)
    if not top or wtp > top or 0 < wtp < top / 101:
        top = choices["slider top"] = default_range(wtp)[1]
    options: dict[str, Any] = {"format": "localized", "label_visibility": "collapsed"}
    widgets.slider("Slide the willingness to pay", *setting("wtp"), top, **options)


def discount_control(label: str, name: str, **options: Any) -> None:
    widgets.number(
        label,
        round(100 * getattr(session().settings, name), 10),
        lambda percent: session().set(**{name: round(percent / 100, 12)}),
        min_value=0.0,
        max_value=50.0,
        step=0.5,
        help=GLOSSARY["Discounting"],
        **options,
    )


def horizon_control(label: str, cohort: Cohort | None, **options: Any) -> float | None:
    """Returns the horizon that it shows."""
    settings = session().settings
    horizon = settings.horizon or (supported_horizon(cohort) if cohort else None)
    if cohort and settings.extrapolate:
        with suppress(InputError):  # the page says what is wrong
            horizon = full_horizon(with_stated_inputs(cohort, settings), settings)
    widgets.number(
        label,
        horizon and round(horizon, 4),
        setting("horizon")[1],
        min_value=0.0001,
        max_value=MAX_HORIZON,
        step=1.0,
        disabled=horizon is None,
        help=f"{GLOSSARY['Horizon']} It starts at the longest that the follow-up supports.",
        **options,
    )
    return horizon


def _timeline(cohort: Cohort | None) -> None:
    settings, horizon = session().settings, horizon_control(LABELS["horizon"], cohort)
    lifetime_switch(cohort)
    if cohort and settings.extrapolate and horizon and (observed := supported_horizon(cohort)):
        horizon = min(horizon, observed)
    widths = possible_widths(cohort, horizon) if cohort and horizon and not cohort.untimed else []
    automatic = "As recorded" if cohort and cohort.cost.kind == "periods" else "Automatic" if widths else "None"
    widgets.one_of(
        LABELS["width"],
        settings.width or _AUTOMATIC,
        lambda width: session().set(width=width or None),
        sorted({_AUTOMATIC, settings.width or _AUTOMATIC, *widths}),
        format_func=lambda width: duration(width) if width else automatic,
        disabled=not widths and settings.width is None,
        help=GLOSSARY["Partition width"],
    )


def _choose_method(method: str) -> None:
    session().set(method=method, as_published=session().settings.as_published and method != GUIDED)


def _tailoring(cohort: Cohort | None) -> None:
    settings = session().settings
    if not (settings.likely_modifiers or (cohort and cohort.tailor)):
        return
    known = dict.fromkeys([*(cohort.covariates.names if cohort else ()), *settings.likely_modifiers])
    widgets.some_of(
        LABELS["likely_modifiers"],
        *setting("likely_modifiers"),
        list(known),
        help=DECLARED["likely_modifiers"].help,
    )
    widgets.number(
        LABELS["rule_cost"],
        *setting("rule_cost"),
        min_value=0.0,
        max_value=MAX_WTP,
        step=10.0 ** (len(f"{settings.wtp:.0f}") - 3),
        help=DECLARED["rule_cost"].help,
    )


def _expert(cohort: Cohort | None) -> None:
    settings = session().settings
    not_in_paper = bool(cohort and cohort.arm_count > 2)
    widgets.switch(
        LABELS["as_published"],
        settings.as_published,
        lambda on: session().set(as_published=on, **{"method": Settings.method} if session().settings.guided else {}),
        disabled=not_in_paper and not settings.as_published,
        help=DECLARED["as_published"].help,
    )
    widgets.one_of(
        "Working models",
        *setting("models"),
        MODELS,
        format_func=_MODEL_NAMES.get,
        help="Boosting corrects the regressions where they fit badly. Slower; for large observational data.",
    )
    for name, each in DECLARED.items():
        if isinstance(each.kind, Count) and name != "conditions":
            widgets.number(
                each.label, *setting(name), min_value=each.kind.low, max_value=each.kind.high, help=each.help
            )
