"""What if: another price, a rule of the committee's own, other scenarios."""

from collections.abc import Mapping

import pandas as pd

from ceitr_core.common import Progress, counted, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.pricing import WHOLE_COST
from ceitr_core.policy.conditions import price_change
from ceitr_core.reporting.figures import what_if_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.sensitivity.one_way import CATEGORY
from ceitr_core.settings import Settings
from ceitr_core.wording import sentences, who
from ceitr_core.wording.formats import Units, duration, percent, probability
from ceitr_core.wording.names import Names


def break_even(findings: Findings, depth: int = 2) -> Panel:
    table, (names, units) = findings.break_even(depth), wording(findings)
    rule = findings.short_rule(depth) if findings.can_tailor else None
    groups = {rule.describe(leaf): who.group(leaf.path, rule.covariates, names) for leaf in rule.leaves} if rule else {}
    shown = []
    for row in table.to_dict("records"):
        cells = {
            "Group": groups.get(row["group"], row["group"]),
            **({"Arm": names.label(row["arm"])} if names.several else {}),
        }
        for charge, title in (("extra_cost", "Paid once"), ("extra_cost_per_year", "Or per year alive")):
            cells[title] = "–" if pd.isna(row[charge]) else units.cell(Estimate.in_row(row, charge))
        shown.append(cells)
    arm = findings.comparison.contest[0]
    once = Estimate.in_row(table.iloc[arm - 1].to_dict(), "extra_cost")
    change = "could rise by" if once.estimate >= 0 else "would have to fall by"
    if once.estimate < 0:
        once = -once
    return Panel(
        "break_even",
        "The break-even price",
        lead=f"For {names.phrases[arm]} to just break even, its price {change} {units.phrase(once)}.",
        note="The further charge at which an arm is no better than the best other, with 95% intervals. Below zero, it "
        "is the cut needed. The groups were drawn on these patients, so they look further apart than they are.",
        terms=("NMB",),
        table=pd.DataFrame(shown),
        data=table,
    )


def price_map(findings: Findings, column: str, arm: str | None = None, progress: Progress = silent) -> Panel:
    """`column` is "share" or "gain"."""
    cells, (names, units) = findings.price_map(arm, progress=progress), wording(findings)
    place = names.keys.index(cells["arm"].iloc[0])
    given = f"given '{names.labels[place]}'" if names.several else "treated"
    note = "Each cell has its own rule, judged on held-out patients. The dot is where we are now."
    if findings.settings.grown_for_one_wtp:
        note += f" These rules are by {Settings.method}, whose trees serve every price."
    return Panel(
        "price_map" if column == "share" else "price_gain",
        f"Share {given}, by price" if column == "share" else "Gain from tailoring, by price",
        note=note,
        terms=("Willingness to pay", "Held out"),
        figure=figures.price_map(cells, column, place, findings.settings.wtp, units),
        data=cells if column == "share" else None,
    )


def _range_tried(name: str, values: pd.Series, names: Names, units: Units) -> str:
    titles = {"price": "Price", "horizon": "Horizon", "width": "Partition width", "discount": "Discount rates"}
    category = name.removeprefix(CATEGORY)
    title = titles.get(name) or ("All costs" if category == WHOLE_COST else names.column(category))

    def written(value: float) -> str:
        if name == "price":
            return "+" * (value > 0) + units.money(value)
        if name == "discount":
            return f"{100 * value:g}%"
        return duration(value) if name in titles else f"{value:+.3g}%".replace("-", "−")

    return f"{title}: {' to '.join(dict.fromkeys(map(written, (float(values.min()), float(values.max())))))}"


def tornado(findings: Findings, progress: Progress = silent) -> Panel:
    table = findings.tornado(progress=progress)
    names, units = wording(findings)
    arm, rival = findings.comparison.contest
    inputs, now = table.iloc[1:].groupby("input", sort=False), table["incremental_nmb"].iloc[0]
    labels = [_range_tried(str(name), own["value"], names, units) for name, own in inputs]
    flips = [label for label, (_, own) in zip(labels, inputs, strict=True) if (own["incremental_nmb"] * now < 0).any()]
    increment = f"{names.labels[arm]} over {names.labels[rival]}" if names.several else names.benefit
    titles = {"incremental_nmb": increment} | ({"expected_gain": "Gain from tailoring"} if findings.can_tailor else {})
    return Panel(
        "tornado",
        "What the result hangs on",
        lead=f"The better arm changes within: {'; '.join(flips)}."
        if flips
        else "None of these alone changes which arm is better.",
        note="Per patient, with one input changed at a time. The line is the result as analysed.",
        terms=("NMB", "Horizon", "Discounting", "Partition width"),
        figure=figures.tornado(table, labels, {column: units.axis(title) for column, title in titles.items()}),
        data=table,
    )


def own_rules(findings: Findings) -> Panel | None:
    table, (names, units) = findings.own_rules, wording(findings)
    if table.empty:
        return None
    advice, shown, blanks = findings.advice, [], []
    for row in table.to_dict("records"):
        gain, *checks = (units.cell(Estimate.in_row(row, name)) for name in ("expected_gain", "gain", "over_learned"))
        shown.append([row["rule"], percent(row["treated_share"]), gain, probability(row["probability"]), *checks])
        if row["undecided"]:
            blanks.append(f"A blank leaves “{row['rule']}” open for {counted(row['undecided'], 'patient')}.")
    learned = [units.cell(advice.gain), probability(advice.expected.probability), units.cell(advice.held_out.gain), ""]
    shown.append(["The learned rule", percent(advice.expected.treated_share), *learned])
    last = Estimate.in_row(table.iloc[-1].to_dict(), "over_learned")
    verdicts = {1: "does better than", 0: "cannot be told apart from", -1: "does worse than"}
    return Panel(
        "own_rules",
        "Your own rules",
        lead=" ".join(
            [f"“{table['rule'].iloc[-1]}” {verdicts[last.sign]} the learned rule: {units.phrase(last)}.", *blanks]
        ),
        note="Gains are over the best single arm, and the probability is that of a gain. The last two columns "
        "assume no "
        "model. Intervals are 95%, and paired. Where a blank leaves a criterion open, the patient counts as not "
        f"meeting it, and those who meet none get '{names.labels[0]}'. A rule chosen after seeing these results is "
        "flattered; the learned one is held out.",
        terms=("NMB", "95% CI"),
        table=pd.DataFrame(
            shown, columns=["Rule", "Treated", "Expected gain", "Probability", "Held-out gain", "Over the learned rule"]
        ),
        data=table,
    )


def scenarios(findings: Findings, pinned: Mapping[str, Settings], progress: Progress = silent) -> Panel | None:
    if not pinned:
        return None
    table, names, columns = findings.compare(pinned, progress=progress), wording(findings)[0], {}
    prices = [price_change(findings.cohort, settings) for settings in pinned.values()]
    for row, settings, price in zip(table.to_dict("records"), pinned.values(), prices, strict=True):
        units = Units(settings.currency.strip(), settings.effect_unit or findings.cohort.effect_unit)
        horizon = (
            duration(settings.horizon) if settings.horizon else "Lifetime" if settings.extrapolate else "As followed up"
        )
        columns[row["scenario"]] = {
            "Willingness to pay": units.price(settings.wtp),
            "Price": sentences.capitalised(price) or "As recorded",
            "Horizon": horizon + f", projected ({settings.extrapolate})" * bool(settings.extrapolate),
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
        "scenarios",
        "Scenarios side by side",
        note="Per patient, with 95% intervals. All use the same patients.",
        terms=("NMB", "ICER"),
        table=pd.DataFrame(columns).rename_axis(" ").reset_index(),
        data=table.assign(price_changed=prices),
    )
