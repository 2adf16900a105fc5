"""The pinned scenarios, side by side: how each is set up, and what it advises."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ceitr_core.common import InputError, Progress, silent
from ceitr_core.detect.defaults import for_scenario
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.conditions import price_change
from ceitr_core.policy.projected import life_table_source
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.sensitivity import scenarios
from ceitr_core.settings import DECLARED, OF_THE_STUDY, PRICE_SETTINGS, REFERENCE_CASES, Settings, recorded
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, duration, percent

_ALWAYS_SHOWN = (
    *("wtp", "currency", "effect_unit", *PRICE_SETTINGS, "horizon", "extrapolate", "life_table"),
    *("discount_cost", "discount_effect", "method"),
)
_NOTHING = "–"


def side_by_side(findings: Findings, pinned: Mapping[str, Settings], progress: Progress = silent) -> Panel:
    # A scenario may have been pinned before the arms were renamed.
    pinned = {
        name: replace(for_scenario(each, findings.cohort, findings.settings), arm_label=findings.settings.arm_label)
        for name, each in pinned.items()
    }
    runs = scenarios.analysed(findings, pinned, progress)
    table, prices, columns = scenarios.table(runs), [], {}
    differing = _differing([findings.held_out.settings, *pinned.values()])
    extrapolates = any(each.extrapolate for each in pinned.values())
    for row, (name, settings) in zip(table.to_dict("records"), pinned.items(), strict=True):
        there = run if isinstance(run := runs[name], str) else run.afresh
        assert there is not None
        prices.append(_price(findings, settings))
        columns[name] = _set_up(findings, settings, there, prices[-1], extrapolates)
        columns[name] |= {DECLARED[each].label: _in_words(each, settings) for each in differing}
        if isinstance(there, str):
            columns[name]["Advice in this scenario"] = f"It cannot be run. {_with_labels(there)}"
        else:
            columns[name] |= _results(findings, there, row)
    rows = max((list(column) for column in columns.values()), key=len)
    return Panel(
        "Scenarios side by side",
        note="Per patient, with 95% intervals. Each scenario is a whole analysis of the same patients, so its criteria "
        "may differ. The present options are held fixed. Gains are in NMB, over the best other single arm.",
        terms=("NMB", "ICER"),
        table=pd.DataFrame(columns, index=rows).fillna(_NOTHING).rename_axis(" ").reset_index(),
        data=table.assign(price_changed=prices),
    )


def _differing(compared: list[Settings]) -> list[str]:
    """The other settings that are not the same in all."""
    values = [recorded(each) | {"trees": int(each.trees)} for each in compared]
    others = (name for name in values[0] if name not in (*_ALWAYS_SHOWN, *OF_THE_STUDY))
    return [name for name in others if len({repr(each[name]) for each in values}) > 1]


def _price(findings: Findings, settings: Settings) -> str:
    try:
        return price_change(findings.cohort, settings)
    except InputError:
        return "for an arm or a cost that these data lack"


def _set_up(
    findings: Findings, settings: Settings, there: Findings | str, price: str, with_table: bool
) -> dict[str, str]:
    horizon = (
        duration(settings.horizon) if settings.horizon else "Lifetime" if settings.extrapolate else "As followed up"
    )
    if isinstance(there, str):
        units, source = Units(settings.currency.strip(), Units.of(findings.settings).effect), _NOTHING
    else:
        units, source = Units.of(there.settings), (settings.extrapolate and life_table_source(there.cohort)) or "None"
    return {
        "Willingness to pay": units.price(settings.wtp),
        "Price": sentences.capitalised(price) or "As recorded",
        "Horizon": f"{horizon}, extrapolated ({settings.extrapolate})" if settings.extrapolate else horizon,
        **({"Life table": sentences.capitalised(source.partition(" (")[0])} if with_table else {}),
        "Discounting of costs; effects": f"{100 * settings.discount_cost:g}%; {100 * settings.discount_effect:g}%",
        "Method": str(settings.method),
    }


def _in_words(name: str, settings: Settings) -> str:
    value, labels = getattr(settings, name), dict(settings.arm_label)
    if name == "reference_case" and value:
        return REFERENCE_CASES[value].title
    if name == "width":
        return duration(value) if value else "Automatic"

    def written(part: Any) -> str:
        if isinstance(part, tuple):  # an arm, if one is named, and its amount
            return f"{labels.get(part[0], part[0])}: {written(part[1])}".removeprefix(": ")
        return f"{part:,.10g}" if isinstance(part, float) else str(part)

    if isinstance(plain := DECLARED[name].kind.saved(value), bool) or name == "already_discounted":
        return "Yes" if plain else "No"
    return "; ".join(map(written, value if isinstance(value, tuple) else [value] * (value is not None))) or "None"


def _results(findings: Findings, there: Findings, row: Mapping[Any, Any]) -> dict[str, str]:
    names = wording(findings)[0]
    options = findings.decision.options
    units = Units.of(there.settings)
    advice = there.decision.advice
    if not advice:
        return {"Advice in this scenario": "None can be given"}
    contrast = f"{names.phrases[there.cohort.arm_labels.index(row['arm'])]} against {names.phrases[0]}"
    return {
        "Advice in this scenario": names.title(advice),
        "Treated": percent(advice.treated_share),
        "Its gain": units.cell(Estimate.in_row(row, "advice_gain")),
        "Gain of the present advice": units.cell(Estimate.in_row(row, "present_gain")),
        "Best of the present options": names.title(options.strategies[options.names.index(row["best"])]),
        **({"Best other arm": names.label(row["arm"])} if names.several else {}),
        names.benefit: units.cell(Estimate.in_row(row, "incremental_nmb")),
        "ICER": f"{sentences.icer(row['verdict'], row['icer'], units)} ({contrast})",
    }


def _with_labels(message: str) -> str:
    """A reader of the table has the settings' names, and no command line."""

    def label(option: re.Match[str]) -> str:
        name = option[1].replace("-", "_")
        return f"“{DECLARED[name].label if name in DECLARED else sentences.capitalised(option[1].replace('-', ' '))}”"

    return re.sub(r"(?<![\w'-])--([a-z][a-z-]*)", label, message)
