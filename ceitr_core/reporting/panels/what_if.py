"""What if: another price, a rule of the committee's own, other scenarios."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ceitr_core.common import Progress, counted, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.groups import SMALLEST_GROUP
from ceitr_core.policy import price
from ceitr_core.policy.conditions import price_change
from ceitr_core.reporting.figures import heat_maps as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.sensitivity import pinned_scenarios
from ceitr_core.settings import Settings, in_currency_of
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, duration, percent, probability


def break_even(findings: Findings, depth: int = 2) -> Panel:
    """For everyone and for those whom the advice treats. The saved table has the groups of a tree of that `depth`."""
    table, (names, units), shown = findings.break_even(depth), wording(findings), []
    for arm in range(1, findings.cohort.arm_count):
        advised = findings.advised_arm == arm
        groups = {"Everyone": None, "Those for whom it is advised": advised}
        for group, members in list(groups.items())[: 2 if SMALLEST_GROUP <= advised.sum() < len(advised) else 1]:
            once, yearly = price.break_even(findings.held_out, arm, members).values()
            charges = {
                "Paid once": units.cell(once),
                "Or per year of treatment": "–" if pd.isna(yearly.estimate) else units.cell(yearly),
            }
            shown.append(({"Arm": names.labels[arm]} if names.several else {}) | {"Group": group} | charges)
    arm = findings.comparison.contest[0]
    once = Estimate.in_row(table.iloc[arm - 1].to_dict(), "extra_cost")
    change = "could rise by" if once.estimate >= 0 else "would have to fall by"
    if once.estimate < 0:
        once = -once
    treatment = f"'{names.labels[arm]}'" if names.named else "the treatment"
    amount = f"{units.money(once.estimate)} per patient" if names.several else units.phrase(once)
    return Panel(
        "The break-even price",
        lead=f"The price of {treatment} {change} {amount} for it to just break even.",
        note="The further charge at which an arm is no better than whichever other arm is best, with 95% intervals. "
        "Below zero, it is the cut needed. A group that was chosen on these same patients has an optimistically "
        "biased figure.",
        terms=("NMB",),
        table=pd.DataFrame(shown),
        data=table,
    )


def price_map(findings: Findings, column: str = "share", arm: str | None = None, progress: Progress = silent) -> Panel:
    """`column` is "share" or "gain"."""
    cells, (names, units) = findings.price_map(arm, progress=progress), wording(findings)
    place = names.keys.index(cells["arm"].iloc[0])
    given = f"given '{names.labels[place]}'" if names.several else "treated"
    note = "Each cell has its own rule, judged on held-out patients. The dot is the present analysis."
    if findings.settings.grown_for_one_wtp:
        note += f" These rules are by {Settings.method}, whose trees serve every price."
    return Panel(
        f"Proportion {given}, by price" if column == "share" else "Gain from tailoring, by price",
        note=note,
        terms=("Willingness to pay", "Held out"),
        draw=lambda: figures.price_map(cells, column, place, findings.settings.wtp, units),
        data=cells if column == "share" else None,
    )


def own_rules(findings: Findings) -> Panel | None:
    table, (names, units) = findings.own_rules, wording(findings)
    if table.empty:
        return None
    advice, shown, blanks = findings.full_rule, [], []
    for row in table.to_dict("records"):
        gain, *checks = (units.cell(Estimate.in_row(row, name)) for name in ("expected_gain", "gain", "over_learned"))
        shown.append([row["rule"], percent(row["treated_share"]), gain, probability(row["probability"]), *checks])
        if row["undecided"]:
            blanks.append(f"A missing value leaves “{row['rule']}” open for {counted(row['undecided'], 'patient')}.")
    learned = [units.cell(advice.gain), probability(advice.expected.probability), units.cell(advice.held_out.gain), ""]
    shown.append(["Full rule", percent(advice.expected.treated_share), *learned])
    last = Estimate.in_row(table.iloc[-1].to_dict(), "over_learned")
    verdicts = {1: "does better than", 0: "cannot be told apart from", -1: "does worse than"}
    return Panel(
        "Your own rules",
        lead=" ".join(
            [f"“{table['rule'].iloc[-1]}” {verdicts[last.sign]} the full rule: {units.phrase(last)}.", *blanks]
        ),
        note="Gains are over the best single arm, and the probability is that of a gain. The last two columns "
        "assume no "
        "model. Intervals are 95%, and paired. Where a missing value leaves a criterion open, the patient counts "
        "as not "
        f"meeting it, and those who meet none get '{names.labels[0]}'. A rule chosen after seeing these results is "
        "optimistically biased; the learned one is held out.",
        terms=("NMB", "95% CI"),
        table=pd.DataFrame(
            shown, columns=["Rule", "Treated", "Expected gain", "Probability", "Held-out gain", "Over the full rule"]
        ),
        data=table,
    )


def scenarios(findings: Findings, pinned: Mapping[str, Settings], progress: Progress = silent) -> Panel:
    # A scenario may have been pinned before the arms were renamed.
    pinned = {
        name: replace(in_currency_of(each, findings.settings.currency), arm_label=findings.settings.arm_label)
        for name, each in pinned.items()
    }
    table, names, columns = pinned_scenarios.scenarios(findings.held_out, pinned, progress), wording(findings)[0], {}
    prices = [price_change(findings.cohort, settings) for settings in pinned.values()]
    for row, settings, changed in zip(table.to_dict("records"), pinned.values(), prices, strict=True):
        units = Units(settings.currency.strip(), settings.effect_unit or findings.cohort.effect_unit)
        horizon = (
            duration(settings.horizon) if settings.horizon else "Lifetime" if settings.extrapolate else "As followed up"
        )
        columns[row["scenario"]] = {
            "Willingness to pay": units.price(settings.wtp),
            "Price": sentences.capitalised(changed) or "As recorded",
            "Horizon": f"{horizon}, extrapolated ({settings.extrapolate})" if settings.extrapolate else horizon,
            "Discounting of costs; effects": f"{100 * settings.discount_cost:g}%; {100 * settings.discount_effect:g}%",
            "Method": settings.method,
            "Advice": names.strategies[names.number(row["preferred"])],
            "The rule treats": percent(row["final_share"]),
            "Its expected gain": units.cell(Estimate.in_row(row, "expected_gain")),
            **({"Best other arm": names.label(row["arm"])} if names.several else {}),
            names.benefit: units.cell(Estimate.in_row(row, "incremental_nmb")),
            "ICER": sentences.icer(row["verdict"], row["icer"], units),
        }
    return Panel(
        "Scenarios side by side",
        note="Per patient, with 95% intervals. All use the same patients.",
        terms=("NMB", "ICER"),
        table=pd.DataFrame(columns).rename_axis(" ").reset_index(),
        data=table.assign(price_changed=prices),
    )
