"""Whom the advice is for."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from dataclasses import replace
from string import ascii_uppercase
from typing import Any

import pandas as pd

from ceitr_core.common import Array, counted, listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.prices import settings_of_criteria
from ceitr_core.policy.clauses import leaves_of
from ceitr_core.policy.conditions import price_change
from ceitr_core.policy.criteria_groups import EVERYONE, group_names
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.policy.written import ENOUGH, Written
from ceitr_core.reporting.figures import benefit_plots, criteria_plots
from ceitr_core.reporting.figures.style import plain
from ceitr_core.reporting.panels.panel import Panel, context, wording
from ceitr_core.results.decision import Decision
from ceitr_core.results.findings import Findings
from ceitr_core.rules.criteria import Checklist, questions_of
from ceitr_core.wording import review, sentences, who
from ceitr_core.wording.formats import Units, percent, percents
from ceitr_core.wording.names import Names

_FIRM_SHARE = 0.8  # of the folds; an item in fewer is named beside the criteria


def in_brief(findings: Findings) -> Panel | None:
    """Whom the advice is for, in words and in one picture. None if it is one arm for everyone."""
    return replace(criteria(findings), data=None) if findings.decision.tailors else None  # the other view saves them


def whom(findings: Findings) -> str:
    """`in_brief` as running text."""
    decision, written = findings.decision, findings.decision.written
    at_review = [review.in_words(findings)] * decision.reviews
    if not decision.tailors:
        return " ".join([*at_review, outdated(findings)]).strip()
    text = who.in_words(written.criteria, decision.choice, written.covariates, wording(findings)[0])
    return " ".join([text, what_they_keep(findings), _how_firm(findings), *at_review])


def group_titles(findings: Findings) -> dict[str, str]:
    """From the name of each group that is shown to how people read it."""
    decision = findings.decision
    return titles_of_groups(decision.written, wording(findings)[0]) if decision.shows_groups else {EVERYONE: EVERYONE}


def titles_of_groups(written: Written, names: Names) -> dict[str, str]:
    """A tree's are lettered."""
    keys = group_names(written.criteria, written.covariates)
    if isinstance(written.criteria, Checklist):
        return {name: name for name in keys}
    paths = (path for path, *_ in leaves_of(written.criteria, written.covariates.values[:0]))
    return {
        name: f"{letter}. {who.group(path, written.covariates, names)}"
        for letter, name, path in zip(ascii_uppercase, keys, paths, strict=False)
    }


def increments(row: dict[Any, Any], units: Units) -> dict[str, str]:
    """A group's cells in a table."""
    cost, effect, nmb = (Estimate.in_row(row, name) for name in ("cost", "effect", "nmb"))
    return {
        "Incremental cost": units.cell(cost),
        f"Incremental {units.effects}": units.cell(effect, money=False),
        "ICER": sentences.icer(row["verdict"], row["icer"], units),
        "Incremental NMB": units.cell(nmb),
    }


def key_to_points(findings: Findings) -> str:
    """The end of a note, for a view that names scores where the advice has not given the checklist."""
    decision, written = findings.decision, findings.decision.written
    scoring = who.scoring(written.criteria, written.covariates, wording(findings)[0])
    opening = f" The points{' for starting' * bool(decision.regime)} are the sum of these."
    return f"{opening} {scoring}" * bool(scoring and decision.shows_groups and not decision.tailors)


def instruction(findings: Findings, decision: Decision) -> str:
    """Whom to start, at that decision's willingness to pay."""
    names, written = wording(findings)[0], decision.written
    names = replace(names, some_stopped=False) if decision.reviews else names
    return who.instruction(written.criteria, decision.choice, written.covariates, names)


def card(findings: Findings) -> tuple[str, pd.DataFrame]:
    """What to do, and its `conditions_table`."""
    decision = findings.decision
    return instruction(findings, decision), conditions_table(decision.written, decision.choice, wording(findings)[0])


def conditions_table(written: Written, choice: Array, names: Names) -> pd.DataFrame:
    """Either a checklist's conditions and points, or a tree's groups and arms."""
    if isinstance(written.criteria, Checklist):
        items = who.items(written.criteria, written.covariates, names)
        return pd.DataFrame([(text, str(points)) for text, points in items], columns=["Condition", "Points"])
    given = [names.decisions[arm] for arm in choice]
    return pd.DataFrame({"Group": titles_of_groups(written, names).values(), "Advice": given})


def criteria(findings: Findings) -> Panel:
    """The written criteria, whether or not the advice at this WTP and price tells their groups apart."""
    lead, table = card(findings)
    how = "Add up the points of every condition that a patient meets. " * ("Points" in table)
    note = f"{how}{what_they_keep(findings)} {_how_firm(findings)}"
    return Panel(
        "Written criteria", lead, note, ("Full rule",), draw=lambda: groups(findings).figure, table=table, data=table
    )


def to_print(findings: Findings, budget: Panel | None) -> Panel | None:
    """The criteria as a form for one patient. None if the advice is one arm for everyone."""
    if not findings.decision.tailors:
        return None
    lead, table = card(findings)
    how = "Tick the one group that the patient is in."
    table.insert(0, "Tick", "☐")
    if "Points" in table:
        how, table.loc[len(table)] = (
            "Tick every condition that the patient meets, and add up their points.",
            ["", "Total", "____"],
        )
    how += " If something that is unknown could change the result, find it out, unless its line allows for that."
    if findings.decision.reviews:
        lead += f" {review.in_words(findings)}"
    if budget and budget.data is not None and budget.data["criteria"][0] != lead:
        lead += f" Within the budget: {budget.data['criteria'][0] or 'treat no one.'}"
    note = f"{context(findings)}. This is evidence for policy, not clinical advice."
    return Panel("The criteria, to print", how, note, verdict=lead, table=table, name="form")


def outdated(findings: Findings) -> str:
    """Where the willingness to pay or the price has left the criteria behind; otherwise empty."""
    written = findings.decision.written
    if not (findings.decision.shows_groups and written.are_outdated(findings.held_out)):
        return ""
    kept = written.share_kept_at(findings.held_out)
    part = f"only {percent(kept)}" if kept > 0 else "none"
    return f"{written_for(findings)}, the criteria keep {part} of the full rule's gain here."


def written_for(findings: Findings) -> str:
    """Such as 'Written for $50,000 per QALY'."""
    written, settings = findings.decision.written, findings.settings
    prices = price_change(findings.cohort, settings_of_criteria(replace(settings, written_at=written.prices)))
    at = f" with {prices}" if prices else " at the recorded prices" * settings.changes_price
    return f"Written for {wording(findings)[1].price(written.wtp)}{at}"


def what_they_keep(findings: Findings) -> str:
    if not findings.decision.tailors or findings.decision.reviews:  # the full rule has no review
        return f"{written_for(findings)}."
    kept = findings.decision.written.share_kept_at(findings.held_out)
    written, held_out = findings.decision.written, findings.held_out
    moved = (written.wtp, written.crossfit.prices) != (held_out.settings.wtp, held_out.crossfit.prices)
    where = " at the present willingness to pay and price" * moved + ", in the study's patients" * bool(findings.target)
    part = "all" if kept >= 0.995 else percent(kept)
    return f"{written_for(findings)}, they keep {part} of the full rule's gain{where}."


def groups(findings: Findings, lettered: bool = False) -> Panel:
    """If `lettered`, the figure names a tree's groups by their letters alone, to stand beside the `card`."""
    decision, (names, units), titles, shown = findings.decision, wording(findings), group_titles(findings), []
    data, is_list = decision.groups_table(), isinstance(decision.written.criteria, Checklist) and decision.shows_groups
    each = data.drop_duplicates("group")
    shares = dict(zip(each["group"], percents(each["share"].to_numpy()), strict=True))
    for row in data.to_dict("records"):
        is_first = row["arm"] == names.keys[1]
        advised = "–" if decision.withheld else names.decisions[names.keys.index(row["advised"])]
        shown.append(
            {"Group": f"{titles[row['group']]} ({shares[row['group']]})" * is_first, "Advice": advised * is_first}
            | ({"If given": names.label(row["arm"])} if names.several else {})
            | increments(row, units)
        )

    def tick(name: str) -> str:
        if is_list:  # a range would run into its neighbours
            return name.partition(" ")[0]
        return titles[name][0] if lettered and decision.shows_groups else plain(titles[name], 110 // len(titles))

    ticks = [f"{tick(name)}<br>{plain(share)}" for name, share in shares.items()]
    across = f"{'Lowest score' if is_list else 'Group'}, and share of patients" * decision.shows_groups
    return Panel(
        "What treatment adds in each group" if decision.shows_groups else "What treatment adds",
        note=f"Expected values per patient{review.how_treated(findings)}, against '{names.labels[REFERENCE]}', "
        "with 95% intervals." + " A solid bar is the arm that is advised." * names.several + key_to_points(findings),
        terms=("ICER", "NMB"),
        draw=lambda: criteria_plots.by_group(data, ticks, across, is_list, names, units),
        table=pd.DataFrame(shown),
        data=data.loc[:, :"icer"],
    )


def lengths(findings: Findings) -> Panel:
    written = findings.decision.written
    table, count = written.by_length, len(questions_of(written.criteria))
    return Panel(
        "What simplicity costs",
        lead=f"{written_for(findings)}, criteria of {counted(count, 'condition')} keep {percent(written.share_kept)} "
        "of the full rule's gain there.",
        note=f"They are the shortest that keep {percent(ENOUGH)} of its predicted gain, or else about the best that "
        "are allowed.",
        terms=("Full rule",),
        draw=lambda: criteria_plots.by_length(table),
        data=table,
    )


def _how_firm(findings: Findings) -> str:
    items, names = findings.decision.written.firmness(), wording(findings)[0]
    folds, doubtful = len(findings.held_out.crossfit.folds), items[items["share"] < _FIRM_SHARE]
    opening = f"Written afresh in each of the {folds} folds, they"
    if doubtful.empty:
        fewest = items["folds"].min()
        times = "every time" if fewest == folds else f"at least {fewest} times"
        return f"{opening} ask about each of these covariates {times}, though their cuts and points may differ."
    counts = [
        f"{names.column(name)} in {f'only {count}' if count else 'none'}"
        for name, count in doubtful[["covariate", "folds"]].to_numpy()
    ]
    return f"{opening} ask about {listed(counts)}, so {'that is' if len(counts) == 1 else 'those are'} less firm."


def firmness(findings: Findings) -> Panel:
    items = findings.decision.written.firmness()
    names = wording(findings)[0]
    folds = len(findings.held_out.crossfit.folds)
    found = [f"{count} of {folds} ({percent(count / folds)})" for count in items["folds"]]
    return Panel(
        "How firm are the criteria?",
        note="The criteria were written afresh in each fold, without that fold's patients. The folds share most of "
        "their patients, so a new study would agree on these covariates less often than they do.",
        table=pd.DataFrame({"Covariate": items["covariate"].map(names.column), "Folds that ask about it": found}),
        data=items,
    )


def baseline_risk(findings: Findings) -> Panel | None:
    names, units = wording(findings)
    found = findings.by_risk() if findings.can_tailor else None
    if found is None:
        return None
    return Panel(
        "Benefit by baseline risk",
        lead=sentences.break_even_risk(found, names, units),
        note="The line is the expected incremental NMB of patients at each risk, with its 95% band. The points are "
        "held-out estimates for each quarter of patients, which assume no model, with 95% intervals.",
        terms=("NMB", "Baseline risk", "Held out"),
        draw=lambda: benefit_plots.by_risk(found, float(findings.held_out.edges[-1]), names, units),
        data=found.table,
    )
