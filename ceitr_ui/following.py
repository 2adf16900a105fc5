"""Bringing the set-up into line with data that have just been read, and noting what it loses."""

from dataclasses import replace

from ceitr_core.cohort.cohort import LIFE_YEAR, QALY, Cohort
from ceitr_core.cohort.currency import currency_named
from ceitr_core.cohort.swapped_arms import chances_kept, prices_kept
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.setting_kinds import is_stated
from ceitr_core.settings import DECLARED, Settings
from ceitr_ui.misfits import OF_ANOTHER_FILE, OF_NAMES, fitted
from ceitr_ui.session import Session

_AMOUNTS = ("extra_cost", "extra_cost_per_year", "rule_cost", "tail_cost", "state_costs", "inputs", "trial_cost")
_AMOUNTS_IN_THE_REPORT = ("spending", "lowest", "highest")


def follow(state: Session, cohort: Cohort) -> None:
    before, currency, state.cohort = state.cohort, state.settings.currency, cohort
    if before:
        _follow_money(state, before, cohort, currency)
        effects = {each.effect_unit not in (QALY, LIFE_YEAR) and each.roles.effect_column for each in (before, cohort)}
        if len(effects) > 1:
            _drop_wtp(state)
        if state.arrival.kind == "kept" or before.roles.treatment == cohort.roles.treatment:
            _follow_arms(state, before.arm_labels, cohort)
    drop_misfits(state)


def drop_misfits(state: Session) -> None:
    """A scenario loses only a modifier that has gone. If anything else in it does not fit, its own column says so."""
    if (cohort := state.cohort) is None:
        return
    checks = OF_ANOTHER_FILE if state.arrival.kind == "kept" else OF_NAMES
    kept, dropped = fitted(replace(state.stated, label=state.settings.label), cohort, checks)
    if dropped:
        state.stated = replace(kept, label=[pair for pair in state.stated.label if pair in kept.label])
    for name, scenario in state.pinned.items():
        state.pinned[name], gone = fitted(scenario, cohort, {"likely_modifiers": OF_NAMES["likely_modifiers"]})
        dropped += [f"{each} in the scenario '{name}'" for each in gone]
    _note(state, *dropped)


def _note(state: Session, *dropped: str) -> None:
    state.dropped = tuple(dict.fromkeys([*state.dropped, *dropped]))


def _drop_wtp(state: Session) -> None:
    if is_stated(state.stated.wtp):
        state.unset("wtp")
        _note(state, "the willingness to pay")


def _follow_money(state: Session, before: Cohort, cohort: Cohort, currency: str) -> None:
    """Nothing is converted, so what was stated in one `currency` lapses with a file in another."""
    is_new_file = state.arrival.kind == "kept"
    if state.arrival.same_patients and cohort.currency == before.currency:
        return
    if state.arrival.same_patients and is_new_file and not cohort.currency:  # a copy that has lost its signs
        state.set(currency=str(currency))
        return
    implied = with_defaults(replace(state.stated, currency=Settings.currency), cohort).currency
    if currency_named(implied) == currency_named(currency):
        return
    state.unset("currency")
    _note(state, f"the currency ({currency})")
    _drop_wtp(state)
    if is_new_file:
        amounts = [name for name in _AMOUNTS if getattr(state.stated, name)]
        _note(state, *(f"“{DECLARED[name].label}”" for name in amounts), *map("the scenario '{}'".format, state.pinned))
        _note(state, *["the budget"] * (state.report.get("spending") is not None))
        state.unset(*amounts)
        state.pinned = {}
        state.report = {name: value for name, value in state.report.items() if name not in _AMOUNTS_IN_THE_REPORT}


def _follow_arms(state: Session, before: tuple[str, ...], cohort: Cohort) -> None:
    """A price stays with its arm. In a file that codes the arms otherwise it keeps the old name, and so misfits."""
    recoded = state.arrival.kind == "kept" and set(before) != set(cohort.arm_labels)
    after = before[::-1] if recoded else cohort.arm_labels
    state.stated = prices_kept(state.stated, before, after)
    state.pinned = {name: prices_kept(each, before, after) for name, each in state.pinned.items()}
    if state.roles.stated_chances:
        chances = None if recoded else chances_kept(cohort.roles, before, after).propensity
        if chances != cohort.roles.propensity:
            state.roles = replace(state.roles, propensity=chances)
        if chances is None:
            _note(state, "the known probability of treatment")
