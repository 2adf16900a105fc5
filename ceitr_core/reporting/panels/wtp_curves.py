"""The decision over a range of willingness to pay, from `low` to `high`."""

import numpy as np
import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.funder.further_trial import beneficiaries
from ceitr_core.policy import economics
from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import CRITERIA, FULL_RULE, RULE, strategy_keys
from ceitr_core.policy.sweep import wtps_between
from ceitr_core.reporting.figures import economics_plots as figures
from ceitr_core.reporting.panels.advice import instruction, key_to_points
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.curves import changes_between, over_wtp
from ceitr_core.results.decision import Decision
from ceitr_core.results.findings import Findings
from ceitr_core.wording import review
from ceitr_core.wording.formats import percent, probabilities
from ceitr_core.wording.glossary import SHARE_INTERVAL


def shares(
    findings: Findings,
    low: float | None = None,
    high: float | None = None,
    share_intervals: bool = True,
    progress: Progress = silent,
) -> Panel:
    """The advice's beside the full rule's. Several arms have no bands, which would hide one another."""
    settings, (names, units) = findings.settings, wording(findings)
    sweep = findings.full_rule.sweep(low, high, share_intervals and not names.several, progress)
    advised = _advised_shares(findings, low, high)
    note = "The solid line is the advice. The dotted one is the paper's curve: the full rule, learned afresh at each "
    note += "value and judged on the study's held-out patients."
    note += f" {SHARE_INTERVAL}" * bool(sweep["share_low"].notna().all())
    both = pd.concat({"rule": advised, FULL_RULE: sweep}, names=["by", None]).reset_index("by")
    both = both[(both["strategy"] == "rule") != names.several]
    if names.several:
        data = both[["wtp"]].assign(
            strategy=both["by"], arm=[names.keys[names.number(key)] for key in both["strategy"]]
        )
        data["share"] = both["share"].to_numpy()
    else:
        data = both.assign(strategy=both["by"]).filter(regex="^(wtp|strategy|share)")
        data.columns = data.columns.str.replace("share", "treated_share")
    return Panel(
        "Who gets what" if names.several else "Treated proportion",
        note=note,
        terms=("Full rule", "Willingness to pay", "Held out"),
        draw=lambda: figures.share_curves(sweep, advised, settings.wtp, names, units),
        data=data.reset_index(drop=True),
    )


def _advised_shares(findings: Findings, low: float | None, high: float | None) -> pd.DataFrame:
    """As `Analysis.sweep` has them, at the ends of the range and wherever the advice changes."""
    decision, keys, rows = findings.decision, strategy_keys(findings.cohort.arm_labels), []
    first, *_, last = wtps_between(low, high, decision.wtp)
    for wtp in [] if decision.withheld else [first, *changes_between(decision, first, last), last]:
        advice = (there := decision.at(wtp)).options.strategies[there.leading]
        rows += [(wtp, *each) for each in zip(keys, [*advice.shares, advice.treated_share], strict=True)]
    return pd.DataFrame(rows, columns=["wtp", "strategy", "share"]).astype({"wtp": float, "share": float})


def switches(findings: Findings, low: float | None = None, high: float | None = None) -> Panel:
    decision, written, units, shown = findings.decision, findings.decision.written, wording(findings)[1], []
    first, *_, last = wtps_between(low, high, decision.wtp)
    starts = [first, *changes_between(decision, first, last)]
    rows: list[tuple[float, float, str]] = []
    decisions = [decision.at(wtp) for wtp in starts]
    for there, wtp, end in zip(decisions, starts, [*starts[1:], np.inf], strict=True):
        text = instruction(findings, there)
        if there.reviews:
            points = review.checklist(findings, there)
            is_first = not any(points in earlier for *_, earlier in rows)
            text = f"{text} {review.instruction(findings, there)} {points * is_first}".strip()
        rows.append((wtp, there.options.strategies[there.leading].treated_share, text))
        within = findings.held_out.at((wtp + min(end, last)) / 2)
        text += " *" * (decision.shows_groups and written.are_outdated(within))
        start = units.amount(wtp) if wtp == first else units.money(wtp)
        shown.append(
            [
                start + " (the present advice)" * (wtp <= decision.wtp < end and decision.wtp <= last),
                percent(rows[-1][1]),
                text,
            ]
        )
    has_star = any(text.endswith("*") for *_, text in shown)
    return Panel(
        "Where the advice changes",
        note="The criteria stay as they are, and only the groups that are treated change. " * decision.shows_groups
        + f"The table runs to {units.price(last)}."
        + " A star marks where they keep under 80% of the full rule's gain, and could be rewritten." * has_star
        + key_to_points(findings) * any(there.tailors for there in decisions),
        terms=("Willingness to pay",),
        table=pd.DataFrame(shown, columns=["From a willingness to pay of", "Treated", "Advice"]),
        data=pd.DataFrame(rows, columns=["wtp", "treated_share", "advice"]),
    )


def gains(findings: Findings, low: float | None = None, high: float | None = None) -> Panel:
    (names, units), sweep = wording(findings), findings.full_rule.sweep(low, high, share_intervals=False)
    own = sweep[sweep["strategy"] == "rule"]
    return Panel(
        "Gain from tailoring",
        note="The gain over the best single arm of a full rule that is learned afresh at each value, with its 95% "
        "band.",
        terms=("NMB", "95% CI"),
        draw=lambda: figures.gain_curves(sweep, findings.settings.wtp, names, units),
        data=own.filter(regex="^(wtp|expected_gain)").assign(strategy=FULL_RULE, held_out_gain=own["gain"]),
    )


def acceptability(findings: Findings, low: float | None = None, high: float | None = None) -> Panel:
    decision = findings.decision
    (names, units), options = wording(findings), decision.options
    curves, first = over_wtp(decision, low, high), decision.leading
    chance = probabilities(economics.acceptability(options))[first]
    return Panel(
        "Cost-effectiveness acceptability curves (CEAC)",
        lead=f"At {units.price(options.wtp)}, {names.phrase(options.strategies[first])} is the best option with a "
        f"probability of {chance}.",
        note="Dots mark the advice. At each value, the options and their probabilities are those of the decision "
        "there, so the criteria have a curve only where they are advised.",
        terms=("CEAC", "Options"),
        draw=lambda: figures.acceptability(curves, _every_option(decision, curves), names, units),
        data=curves,
    )


def _every_option(decision: Decision, curves: pd.DataFrame) -> Options:
    """Those at any of the curves' values, in their usual order. Only their names and kinds mean anything."""
    rules: dict[str, Options] = {}
    for wtp in curves.drop_duplicates("option")["wtp"]:
        there = decision.at(wtp).options
        rules |= {
            there.names[rule]: there.only([*there.arms, rule]) for rule in range(len(there.arms), len(there.names))
        }
    return decision.arms.with_rules_of(sorted(rules.values(), key=lambda each: each.strategies[RULE].kind != CRITERIA))


def value_of_information(
    findings: Findings,
    low: float | None = None,
    high: float | None = None,
) -> Panel:
    units, options = wording(findings)[1], findings.decision.options
    worth, error = economics.value_of_information(options), economics.error_of_information(options.nmb[1:])
    said = f"{units.rough(worth, error)} per patient"
    if people := beneficiaries(findings.settings):
        said += f", or {units.rough(people * worth, people * error)} for {people:,.0f} eligible patients"
        said += ", who include new ones while the decision stands" * bool(findings.settings.incidence)
    return Panel(
        "Expected value of perfect information (EVPI)",
        lead=f"At {units.price(options.wtp)}, knowing for certain which option is best would be worth {said}.",
        note="That is the most that research could add by choosing better among the options at each value. It "
        "jumps where the advice changes, and leaves out what a better rule might gain.",
        terms=("EVPI", "Options"),
        draw=lambda: figures.value_of_information(over_wtp(findings.decision, low, high), options.wtp, units),
    )
