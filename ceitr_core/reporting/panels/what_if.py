"""What if: another price, or a rule of the committee's own."""

import pandas as pd

from ceitr_core.common import counted
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.funder.highest_price import highest_prices
from ceitr_core.policy.criteria_groups import EVERYONE
from ceitr_core.policy.economics import acceptability
from ceitr_core.policy.strategies import REVIEW
from ceitr_core.reporting.panels.advice import group_titles, key_to_points
from ceitr_core.reporting.panels.options import titles, twins
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording import review, sentences
from ceitr_core.wording.formats import percent, percents, probabilities


def prices(findings: Findings) -> Panel:
    data, (names, units), titles, shown = highest_prices(findings), wording(findings), group_titles(findings), []
    reviews = {rule.name: names.title(rule) for rule in findings.decision.options.rules if rule.review}
    each = data.drop_duplicates("group").set_index("group")["share"].drop([EVERYONE, *reviews])
    shares = dict(zip(each.index, percents(each.to_numpy()), strict=True))
    for row in data.sort_values("arm", key=lambda arms: arms.map(names.keys.index), kind="stable").to_dict("records"):
        once, yearly = (Estimate.in_row(row, name) for name in ("highest_price", "highest_yearly_price"))
        group = (
            f"{titles[row['group']]} ({shares[row['group']]})"
            if row["group"] in shares
            else reviews.get(row["group"], EVERYONE)
        )
        shown.append(
            ({"Price of": names.label(row["arm"])} if names.several else {})
            | {"Group": group, f"ICER against '{names.labels[0]}'": sentences.icer(row["verdict"], row["icer"], units)}
            | {"Paid once": units.cell(once)}
            | ({"Or per year of treatment": "–" if pd.isna(yearly.estimate) else units.cell(yearly)})
        )
    return Panel(
        "The highest price worth paying",
        lead=_range_of_prices(findings, data[~data["group"].isin(reviews)]) + _with_review(findings, data),
        note="The extra cost, on top of what the data record, at which an arm just breaks even with the best other arm "
        "for that group, with 95% intervals. Below zero, it is the cut needed. A group's yearly figure is approximate."
        + " The groups' figures include the review." * findings.decision.reviews
        + " Each review is against no treatment." * bool(reviews)
        + " A yearly cut allows for stopping fewer patients at that price."
        * bool(findings.decision.regime and not findings.decision.reviews)
        + key_to_points(findings),
        terms=("NMB", "ICER"),
        table=pd.DataFrame(shown),
        data=data,
    )


def _range_of_prices(findings: Findings, data: pd.DataFrame) -> str:
    (names, units), arm = wording(findings), findings.decision.treatment
    *groups, everyone = data[data["arm"] == names.keys[arm]].to_dict("records")
    treatment = f"'{names.labels[arm]}'" if names.named else "the treatment"
    said = (
        f"Given to everyone{review.how_treated(findings)}, {treatment} breaks even at an extra cost "
        f"of {units.phrase(Estimate.in_row(everyone, 'highest_price'))}."
    )
    if len(groups) > 1 and findings.decision.tailors:
        low, *_, high = sorted(groups, key=lambda row: row["highest_price"])
        ends = (f"{units.money(row['highest_price'])} ({group_titles(findings)[row['group']]})" for row in (low, high))
        said += f" Among the groups, that runs from {' to '.join(ends)}."
    return said


def _with_review(findings: Findings, data: pd.DataFrame) -> str:
    """For a review that is not the advice."""
    rows = data[data["group"] == REVIEW].to_dict("records") * (not findings.decision.reviews)
    prices = (wording(findings)[1].phrase(Estimate.in_row(row, "highest_price")) for row in rows)
    return "".join(f" With the review, that is {price}." for price in prices)


def own_rules(findings: Findings) -> Panel | None:
    """Beside the advice, and against it."""
    decision, rules = findings.decision, findings.evidence.own
    if not rules:
        return None
    (names, units), options, leading = wording(findings), decision.options, decision.leading
    chances, against = acceptability(options), names.phrase(options.strategies[leading])
    own, rows, shown = [decision.option_of(rule) for rule in rules], [], []
    for option in dict.fromkeys([*own, leading]):
        over, check = (each.difference("nmb", option, leading) for each in (options, decision.held_out_options))
        share, cells = (
            options.strategies[option].treated_share,
            ["–"] * 2 if option == leading else map(units.cell, (over, check)),
        )
        shown.append([titles(findings)[option], percent(share), *cells, probabilities(chances)[option]])
        row = {"option": options.names[option], "treated_share": share, "probability": chances[option]}
        rows.append(row | over.named("over_advice") | check.named("held_out_over_advice"))
    said = twins(findings, rules)
    if own[-1] != leading:
        last = options.difference("nmb", own[-1], leading)
        verdict = {1: "does better than", 0: "cannot be told apart from", -1: "does worse than"}[last.sign]
        said.append(f"“{rules[-1].text}” {verdict} {against}: {units.phrase(last)}.")
    said += [
        f"A missing value leaves “{rule.text}” open for {counted(rule.undecided, 'patient')} in the study."
        for rule in rules
        if rule.undecided
    ]
    return Panel(
        "Your own rules",
        lead=" ".join(said),
        note=f"NMB per patient over {against}, with paired 95% intervals. The held-out check assumes no model. Where a "
        "missing value leaves a criterion open, the patient counts as not meeting it, and those who meet none get "
        f"'{names.labels[0]}'. A rule chosen after seeing these results is optimistically biased.",
        terms=("NMB", "95% CI", "Held out"),
        table=pd.DataFrame(
            shown, columns=["Option", "Treated", f"Over {against}", "Held-out check", "Probability best"]
        ),
        data=pd.DataFrame(rows),
    )
