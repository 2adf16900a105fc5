"""The decision for other patients: the funder's own, a subgroup, and those of a second study."""

from typing import Any

import pandas as pd

from ceitr_core.common import counted, listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.funder.second_study import promise_kept
from ceitr_core.policy.chosen_group import inside_and_outside
from ceitr_core.policy.frontier import FRONTIER
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.reporting.panels.options import titles
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording import review, sentences
from ceitr_core.wording.formats import Units, number, percent, places_to_compare, probabilities
from ceitr_core.wording.names import Names


def our_patients(findings: Findings) -> Panel | None:
    decision = findings.decision
    if (target := findings.target) is None:
        return None
    (names, units), data, shown = wording(findings), decision.table(), []
    both = {"Yours": data, "The study's": decision.table_in_study()}
    for patients, table in both.items():
        chances, places = probabilities(table["probability"].to_numpy()), places_to_compare(table["effect"].to_numpy())
        for option, row in table.sort_values("cost", kind="stable").iterrows():
            icer = "–" if row["status"] == FRONTIER else row["status"].capitalize()
            shown.append(
                {
                    "Patients": patients,
                    "Option": titles(findings)[option],
                    "Treated": percent(row["treated_share"]),
                    "Cost": units.money(row["cost"], places_to_compare(table["cost"].to_numpy())),
                    sentences.capitalised(units.effects): number(row["effect"], places),
                    "ICER": units.money(row["icer"]) if pd.notna(row["against"]) else icer,
                    "Incremental NMB": units.cell(Estimate.in_row(row, "incremental_nmb")) if option else "–",
                    "Probability best": chances[option],
                }
            )
    checked = Estimate.in_row(data.iloc[decision.leading], "held_out_gain")
    said = (
        f"Weighted to match your patients, the study's {len(findings.cohort):,} are an effective sample of "
        f"{target.effective_size:,.0f}. On them, a check that assumes no model puts the gain of "
        f"{names.phrase(decision.options.strategies[decision.leading])} at {units.phrase(checked)}."
    )
    if target.outside_range is not None:
        said += f" Of your {target.patients:,} patients, {percent(target.outside_range)} are outside the study's range."
    return Panel(
        "The options for your patients",
        lead="The decision is about your patients. Here the same options are valued for the study's too.",
        note=f"Expected values per patient. The incremental NMB is over "
        f"{names.phrases[REFERENCE]}, with its 95% interval. Your patients are taken to respond as the study's do, if "
        f"they are alike in {'its covariates' if target.patients else 'what you stated'}.",
        verdict=said,
        terms=("Options", "ICER", "NMB", "Effective sample"),
        table=pd.DataFrame(shown),
        data=pd.concat(both, names=["whose"]).reset_index("whose"),
    )


def differences(findings: Findings) -> Panel | None:
    if (target := findings.target) is None:
        return None
    label, shown = wording(findings)[0].column, []
    for row in target.means.itertuples():
        name, write = (
            (f"{label(row.covariate)}, mean", number)
            if pd.isna(row.level)
            else (f"{label(row.covariate)} is {row.level}", percent)
        )
        shown.append([name, write(row.target), write(row.study)])
    table = pd.DataFrame(shown, columns=["Characteristic", "Your patients", "The study's"])
    return Panel("Your patients beside the study's", table=table, data=target.means)


def subgroups(findings: Findings) -> Panel | None:
    if not findings.groups:
        return None
    (names, units), data, shown, said = wording(findings), inside_and_outside(findings.groups), [], []
    for row in data.to_dict("records"):
        whom = f"{'Inside' if row['inside'] else 'Outside'} “{row['subgroup']}” ({percent(row['share'])})"
        for prefix, source in (("", "The model"), ("held_out_", "Held out")):
            cost, effect, nmb = (Estimate.in_row(row, prefix + name) for name in ("cost", "effect", "nmb"))
            shown.append(
                {"Patients": "" if prefix else whom}
                | ({"If given": "" if prefix else names.label(row["arm"])} if names.several else {})
                | {"By": source, "Incremental cost": units.cell(cost)}
                | {f"Incremental {units.effects}": units.cell(effect, money=False)}
                | {"ICER": sentences.icer(row[f"{prefix}verdict"], row[f"{prefix}icer"], units)}
                | {"Incremental NMB": units.cell(nmb)}
            )
        if row["inside"]:
            whose = f" of '{names.label(row['arm'])}'" if names.several else review.how_treated(findings)
            verdict = "differs" if row["interaction_p_nmb"] < 0.05 else "does not clearly differ"
            said.append(
                f"The incremental NMB{whose} {verdict} between “{row['subgroup']}” and the rest (test of interaction, "
                f"{sentences.p_value(row['interaction_p_nmb'])})."
            )
    said += [
        f"A missing value leaves “{each.text}” open for {counted(each.undecided.sum(), 'patient')}, who count as "
        "outside it."
        for each in findings.groups
        if each.undecided.any()
    ]
    return Panel(
        "Inside and outside your subgroups" if len(findings.groups) > 1 else "Inside and outside your subgroup",
        lead=" ".join(said),
        note=f"Per patient, against '{names.labels[REFERENCE]}', with 95% intervals. Weighted by their shares, the two "
        "sides add up to the whole. The model borrows from similar patients; the held-out figures and the test assume "
        "no model. The test does not allow for trying several cuts.",
        terms=("ICER", "NMB", "Held out"),
        table=pd.DataFrame(shown),
        data=data,
    )


def _verdict(row: dict[Any, Any], names: Names) -> str:
    """The end of the sentence that gives the promise."""
    reasons = [f"the studies differ in the {row['differs_in']}"] * bool(row["differs_in"])
    reasons += ["these are the same data that it was learned from"] * row["same_data"]
    if row["promised_against"] != row["against"]:
        reasons.insert(0, f"that was over {names.phrases[names.keys.index(row['promised_against'])]}")
    if reasons:
        return f", but that cannot be checked here, because {listed(reasons)}."
    verdict = "falls short of" if row["held_out_gain"] < row["promised_gain"] else "exceeds"
    verdict = verdict if row["difference_p"] < 0.05 else "is consistent with"
    return f", and this result {verdict} that ({sentences.p_value(row['difference_p'])})."


def second_study(findings: Findings) -> Panel | None:
    if findings.evidence.saved is None:
        return None
    (names, units), data = wording(findings), promise_kept(findings)
    [row], promise = data.to_dict("records"), findings.evidence.saved.rule.promise
    found, against = Estimate.in_row(row, "held_out_gain"), names.phrases[names.keys.index(row["against"])]
    here = f"{len(findings.cohort):,}", percent(row["treated_share"])
    shown = [
        ["Here, held out", *here, units.cell(found)],
        ["Here, by the model", *here, units.cell(Estimate.in_row(row, "gain"))],
    ]
    lead = f"Against {against}, which is the best other arm here, the saved advice has an incremental NMB of "
    change = "gain" if found.estimate >= 0 else "loss"
    lead += f"{units.phrase(found)} on held-out patients: a {change}{'' if found.sign else ' that may be chance'}."
    if row["wtp"] != findings.settings.wtp:
        lead += f" That is at its own willingness to pay of {units.amount(row['wtp'])}."
    if promise is None:
        lead += " Its file does not record what it promised."
    else:
        own = Units(findings.evidence.saved.rule.currency, findings.evidence.saved.rule.effect_unit)
        if row["promised_against"] == row["against"]:
            shown.insert(
                0,
                [
                    "Promised by its study",
                    f"{promise.patients:,}",
                    percent(promise.treated_share),
                    own.cell(promise.gain),
                ],
            )
        lead += f" Its own study promised {own.parts(promise.gain)[0]}{_verdict(row, names)}"
    return Panel(
        "The saved advice in this study",
        lead=lead,
        note=f"NMB per patient at {units.price(row['wtp'])}, with 95% intervals. The advice is applied as it was "
        "saved, and nothing in it is learned again. The held-out figure assumes no model.",
        terms=("NMB", "Held out"),
        table=pd.DataFrame(shown, columns=["Result", "Patients", "Treated", f"Gain over {against}"]),
        data=data,
    )
