"""Why our numbers differ from a spreadsheet's: the simple analyses, and who is missing."""

import numpy as np
import pandas as pd

from ceitr_core.evaluation.agreement import (
    AS_RECORDED,
    COMPLETE,
    KAPLAN_MEIER,
    LEAST_SQUARES,
    OURS,
    Agreement,
    agreement,
)
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.missing import before_going_missing, missing_by_visit
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording.formats import duration, number, percent, places_of
from ceitr_core.wording.names import Names
from ceitr_core.wording.sentences import capitalised

_ANALYSES = {
    AS_RECORDED: "Totals as recorded",
    COMPLETE: "Complete cases",
    KAPLAN_MEIER: "Kaplan–Meier",
    LEAST_SQUARES: "Least squares",
    OURS: "CEITR",
}
_MOST_TIMES = 8
_CLEAR = 2.0  # standard errors


def observed_and_adjusted(findings: Findings) -> Panel:
    cohort, (names, units) = findings.cohort, wording(findings)
    table, data = pd.DataFrame({"Arm": names.arms}), {"arm": list(cohort.arm_keys)}
    for outcome, found in reversed(agreement(findings.held_out.crossfit).items()):
        if outcome == "cost" and not found.means.fillna(0).any(axis=None):
            continue
        title = outcome if outcome == "cost" or units.effect == "unit of effect" else units.effects
        sign = -1 if outcome == "effect" and cohort.roles.lower_is_better else 1
        for kind, analysis in (("observed", COMPLETE), ("adjusted", OURS)):
            data[f"{kind}_{outcome}"] = means = (sign * found.means.loc[analysis]).tolist()
            table[f"{kind.capitalize()} mean {title}"] = [
                "–" if np.isnan(mean) else number(mean) if outcome == "effect" else units.money(mean) for mean in means
            ]
    note = (
        "Observed means are the plain averages of the patients with nothing missing. Adjusted means are for all the "
        "patients, as if each had been given that arm: they allow for differences at baseline and for missing data. "
        "Every other result uses the adjusted means."
    )
    if findings.scored.parts.censored.any():
        note += " Observed means leave out the censored patients, so early deaths count for too much in them."
    if findings.settings.discount_cost or findings.settings.discount_effect:
        note += " Both are discounted."
    if findings.conditions:
        note += " Both are within follow-up and at the recorded prices."
    if cohort.roles.lower_is_better:
        note += " Lower is better, so other tables show the effect with a minus sign."
    return Panel("Observed and adjusted means", note=note, table=table, data=pd.DataFrame(data))


def does_it_agree(findings: Findings) -> Panel:
    cohort, (names, units) = findings.cohort, wording(findings)
    # With several arms, the difference that is followed through is the one that the decision rests on.
    arm = findings.study_arms.contest[0]
    observed = Bootstrap.of(cohort, findings.settings).means(findings.scored.by_imputation.contrasts[:, :, arm - 1])
    rows, leads, saved = [], [], {}
    for outcome, found in agreement(findings.held_out.crossfit).items():
        is_cost, ours = outcome == "cost", Estimate.of(observed[:, int(outcome == "cost")])
        title = "Cost" if is_cost else units.effects
        write = units.money if is_cost else number
        places = places_of(ours)
        means = found.means.assign(difference=found.means[arm] - found.means[REFERENCE])
        shown = means.map(lambda value, write=write, places=places: "–" if np.isnan(value) else write(value, places))
        leads.append(_explained(title, found, shown["difference"], len(cohort), names))
        shown.loc[OURS, "difference"] = units.cell(ours, money=is_cost)
        for analysis, patients in found.patients.items():
            rows.append([title, _ANALYSES[str(analysis)], f"{patients:,}", *shown.loc[str(analysis)]])
        saved[outcome] = pd.concat([found.patients, means.set_axis([*cohort.arm_keys, "difference"], axis=1)], axis=1)
        saved[outcome].loc[OURS, ["difference_low", "difference_high"]] = ours.low, ours.high
    if names.several:
        leads.insert(0, f"The difference is '{names.labels[arm]}' less '{names.labels[REFERENCE]}'.")
    note = (
        "Complete cases are the raw means of patients with nothing missing, followed to the horizon or to death. "
        "Least squares adjusts those same patients for the covariates. CEITR adjusts too, and uses everything that "
        "the other patients recorded."
    )
    if findings.scored.parts.censored.any():
        note += " Censoring leaves the complete cases with too many early deaths; Kaplan–Meier and CEITR allow for it."
    if findings.conditions:
        note += " All are within follow-up and at the recorded prices."
    if findings.cohort.imputations:
        note += " Each patient's mean over the imputations counts here as recorded."
    if findings.cohort.sampling_weights is not None:
        note += " All use the sampling weights."
    return Panel(
        "Agreement with simple analyses",
        lead=" ".join(leads),
        note=note,
        terms=("Censoring", "95% CI"),
        table=pd.DataFrame(rows, columns=["Outcome", "Analysis", "Patients", *names.arms, "Difference"]),
        data=pd.concat(saved, names=["outcome", "analysis"]).reset_index(),
    )


def _explained(title: str, found: Agreement, shown: pd.Series, patients: int, names: Names) -> str:
    """The steps from the raw difference to ours."""
    title, done = capitalised(title), shown.index[shown != "–"]
    if COMPLETE not in done:
        return f"{title}: an arm has no complete case to compare with."
    steps = [f"{title}: the complete cases differ by {shown[COMPLETE]}"]
    incomplete = patients - int(found.patients[COMPLETE])
    if KAPLAN_MEIER in done and incomplete:
        steps.append(f"allowing for censoring makes that {shown[KAPLAN_MEIER]}")
        last = "adjusting for baseline and history"
    else:
        if LEAST_SQUARES in done and found.mover:
            steps.append(
                f"adjusting for baseline (most of all '{names.column(found.mover)}') makes that {shown[LEAST_SQUARES]}"
            )
        last = f"adding the {incomplete:,} who are incomplete" if incomplete else "CEITR's own adjustment"
    return f"{'; '.join(steps)}; {last} gives {shown[OURS]}."


def who_is_missing(findings: Findings) -> Panel | None:
    cohort, parts = findings.cohort, findings.scored.parts
    counts = missing_by_visit(cohort, parts)
    if counts.empty:
        return None
    rows, saved = [], []
    for outcome, own in counts.groupby("outcome", sort=False):
        by_time = [pair for _, pair in own.groupby("years", dropna=False)]
        for pair in by_time[:: -int(np.ceil(len(by_time) / _MOST_TIMES))][::-1]:
            cells = [
                f"{missing:,} of {expected:,} ({percent(missing / max(expected, 1))})"
                for missing, expected in zip(pair["missing"], pair["expected"], strict=True)
            ]
            rows.append([f"{str(outcome).capitalize()}{_when(pair['years'].iloc[0])}", *cells])
            saved.append(pair.assign(arm=np.array(cohort.arm_labels)[pair["arm"]]))
    notes = {
        True: "Follow-up counts the patients censored by then.",
        False: "Missing values are counted among the patients alive and followed.",
    }
    return Panel(
        "Missing data",
        lead=_who_left(findings),
        note=" ".join(notes[censoring] for censoring in (counts["outcome"] == "follow-up").unique()),
        terms=("Censoring",),
        table=pd.DataFrame(rows, columns=["Missing", *wording(findings)[0].arms]),
        data=pd.concat(saved),
    )


def _when(years: float) -> str:
    if np.isnan(years):
        return ", total"
    return f", {duration(years)}" if years else ", baseline"


def _who_left(findings: Findings) -> str:
    """Where those who went missing were clearly unlike those who stayed."""
    table, (names, units) = before_going_missing(findings.cohort, findings.scored.parts), wording(findings)
    said = []
    for row in table[table["z"].abs() > _CLEAR].to_dict("records"):
        write = units.money if row["outcome"] == "cost" else number
        said.append(
            f"In arm '{names.labels[row['arm']]}', the last {row['outcome']} before going missing "
            f"averaged {write(row['missing'])}, against {write(row['stayed'])} for those who stayed."
        )
    if said:
        return " ".join([*said, "The complete cases are therefore not typical."])
    return "" if table.empty else "Those who went missing had been doing much like those who stayed."
