"""The inputs of the funder's further questions. Each is tried before it is kept, so a wrong one stops no page."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from ceitr_core.common import InputError, listed
from ceitr_core.files.cells import as_number
from ceitr_core.files.reading import Upload
from ceitr_core.policy.chosen_group import enough_members
from ceitr_core.policy.own_criteria import as_written
from ceitr_core.policy.saved_advice import SavedAdvice
from ceitr_core.policy.target import from_file, from_means
from ceitr_core.reporting.panels.panel import wording
from ceitr_core.results.findings import Findings
from ceitr_core.saved.rule_file import read_rule
from ceitr_core.settings import BUDGET_YEARS, DECLARED, MAX_HORIZON, MAX_WTP, Settings
from ceitr_ui import widgets
from ceitr_ui.report_choices import patients_form
from ceitr_ui.session import session
from ceitr_ui.sidebar import setting
from ceitr_ui.text import LABELS, as_label, in_app_terms

_BY_MEANS, _BY_FILE = "Their means", "A file of them"


def _try(check: Callable[[Settings], object], **changes: Any) -> bool:
    """Change the settings, unless `check` refuses them."""
    state = session()
    try:
        check(replace(state.settings, **changes))
    except InputError as error:
        state.choices["refused input"] = str(error)
        return False
    state.set(**changes)
    return True


def _refusal() -> None:
    if problem := session().choices.pop("refused input", ""):
        st.error(in_app_terms(problem))


def _removable(text: str, setting: str) -> None:
    widgets.removable(text, setting, lambda: session().unset(setting))


def target_form(findings: Findings) -> None:
    cohort, settings = findings.cohort, session().settings
    st.markdown("If your patients differ from the study's, describe them. The decision is then about them.")
    usual = _BY_FILE if settings.target else _BY_MEANS
    if widgets.buttons("Describe them by", *widgets.choice("target by", usual), [_BY_MEANS, _BY_FILE]) == _BY_FILE:

        def take(file: Upload) -> None:
            _try(lambda _: from_file(cohort, file), target=file, target_means=())

        widgets.upload(LABELS["target"], take, help="A row for each patient, with the study's covariates.")
    else:
        _means_form(findings)
    _refusal()
    if settings.target:
        _removable(f"Your patients are those of '{settings.target.name}'.", "target")
    elif settings.target_means:
        stated = listed(f"{name} = {mean:g}" for name, mean in settings.target_means)
        _removable(f"You have stated that {stated}.", "target_means")


def _means_form(findings: Findings) -> None:
    """One characteristic at a time. A level's share is typed as a percentage."""
    cohort, label = findings.cohort, wording(findings)[0].column
    stated, titles = dict(session().settings.target_means), dict[str, str]()
    for name, levels in zip(cohort.covariates.names, cohort.covariates.levels, strict=True):
        titles |= {f"{name}:{level}": f"{label(name)} is {level}" for level in levels} or {name: label(name)}

    columns = zip(cohort.covariates.names, np.nan_to_num(cohort.covariates.values).T, strict=True)
    shares = [name for name, values in columns if np.isin(values, (0, 1)).all()]

    def save(key: str, scale: float, value: float | None) -> None:
        changed = dict(session().settings.target_means) | {key: value and value / scale}
        means = {name: mean for name, mean in changed.items() if mean is not None}
        _try(lambda new: new.target_means and from_means(cohort, new.target_means), target=None, target_means=means)

    with st.container(horizontal=True, vertical_alignment="bottom"):
        held = widgets.choice("target mean of", next(iter(titles)), list(titles))
        key = widgets.one_of("Characteristic", *held, list(titles), format_func=titles.get, width=300)
        scale = 100 if key not in cohort.covariates.names or key in shares else 1
        widgets.number(
            "Mean in your patients" if scale == 1 else "Share of your patients (%)",
            round(scale * stated[key], 10) if key in stated else None,
            partial(save, key, scale),
            clearable=True,
            name=f"target mean {key}",
            step=1.0,
            min_value=None if scale == 1 else 0.0,
            max_value=None if scale == 1 else 100.0,
            width=220,
            placeholder="Not stated",
            help="State as many as you know, one after another.",
        )


def impact_form() -> bool:
    """Whether there is enough for a budget impact."""
    state = session()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        patients = [patients_form(name) for name in ("population", "incidence")]
    stated = [round(100 * share, 10) for share in state.settings.uptake]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        for year in range(BUDGET_YEARS):
            widgets.number(
                f"Uptake in year {year + 1} (%)",
                stated[year] if year < len(stated) else None,
                partial(_save_uptake, year),
                clearable=True,
                min_value=0.0,
                max_value=100.0,
                step=5.0,
                width=160,
                placeholder=f"{stated[-1]:g}" if stated else "Not stated",
            )
    if not (ready := bool(stated and any(patients))):
        st.markdown("Give the number of patients, and the percentage of those eligible who would be treated each year.")
    return ready


def _save_uptake(year: int, percent: float | None) -> None:
    """A year that is left empty takes the one before, and the first is then 0."""
    by_year = dict[int, float | None](enumerate(session().settings.uptake)) | {year: percent and percent / 100}
    last, shares = max((each for each, share in by_year.items() if share is not None), default=-1), [0.0]
    for each in range(last + 1):
        shares.append(shares[-1] if (share := by_year.get(each)) is None else share)
    session().set(uptake=shares[1:])


def trial_form(findings: Findings) -> bool:
    """Whether the inputs are complete. A fixed cost that is left empty is none."""
    state, units = session(), wording(findings)[1]
    costs = list(state.settings.trial_cost or (0.0, 0.0))

    def save(place: int, cost: float | None) -> None:
        pair = [cost or 0.0 if k == place else each for k, each in enumerate(state.settings.trial_cost or (0.0, 0.0))]
        state.set(trial_cost=pair if any(pair) else None)

    with st.container(horizontal=True, vertical_alignment="bottom"):
        patients = [patients_form(name) for name in ("population", "incidence")]
        if state.settings.incidence:
            limits: dict[str, Any] = {"min_value": 0.1, "max_value": MAX_HORIZON, "step": 1.0, "width": 220}
            widgets.number(
                LABELS["decision_years"], *setting("decision_years"), help=DECLARED["decision_years"].help, **limits
            )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        for place, (title, step) in enumerate((("Fixed cost of the trial", 1e5), ("Its cost per patient", 500.0))):
            limits = {"min_value": 0.0, "max_value": MAX_WTP, "step": step, "width": 220, "placeholder": "Not stated"}
            widgets.number(
                as_label(units.axis(title)), costs[place] or None, partial(save, place), clearable=True, **limits
            )
    if lacking := any(costs) and not any(patients):
        st.info("Give the number of patients who would gain from the trial, to set against its cost.")
    elif costs[0] and not costs[1]:
        st.info("Give the cost for each patient in the trial too. Without it, no trial would be too large.")
    return not lacking


def subgroup_form(findings: Findings, covariate: str) -> None:
    """A cut of the `covariate` if it is a number, and any criteria in writing."""
    cohort, written = findings.cohort, session().settings.subgroup

    def add(text: str, replaced: str = "") -> None:
        kept = [each for each in session().settings.subgroup if each != replaced]
        _try(
            lambda new: [enough_members(each, cohort, new) for each in new.subgroup],
            subgroup=[*kept, *[text] * bool(text)],
        )

    if not cohort.covariates.levels[cohort.covariates.names.index(covariate)]:
        start = f"{as_written(covariate)} >= "
        cuts = {text: as_number(text.removeprefix(start), ".") for text in written if text.startswith(start)}
        own = next((text for text, cut in cuts.items() if cut is not None), "")
        widgets.number(
            "Cut at",
            cuts.get(own),
            lambda cut: add("" if cut is None else f"{start}{cut:.12g}", own),
            clearable=True,
            name=f"cut of {covariate}",
            step=1.0,
            width=170,
            placeholder="Your own cut",
        )
    meaning = "Comparisons joined by and, or, not and brackets. Use the columns' names or their labels."
    widgets.text(
        "Or write a subgroup",
        "",
        lambda text: add(text.strip()),
        placeholder="Such as age >= 75 and sex = F",
        help=meaning,
        width=320,
    )


def chosen_subgroups() -> None:
    _refusal()
    for text in session().settings.subgroup:
        widgets.removable(text, f"subgroup {text}", partial(widgets.remove_item, "subgroup", text))


def saved_rule_form(findings: Findings) -> None:
    def take(file: Upload) -> None:
        _try(lambda _: SavedAdvice.of(read_rule(file), findings.held_out), saved_rule=file)

    st.markdown("Did advice from another study hold in this one? It is valued here as it stands, as one more option.")
    widgets.upload("The other study's rule.json", take)
    _refusal()
    if file := session().settings.saved_rule:
        _removable(f"The saved advice is that of '{file.name}'.", "saved_rule")
