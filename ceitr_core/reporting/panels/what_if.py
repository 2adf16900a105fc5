"""What if: another price, or a rule of the committee's own."""

import pandas as pd

from ceitr_core.common import Array, Progress, counted, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy import price
from ceitr_core.policy.economics import acceptability
from ceitr_core.reporting.figures import heat_maps as figures
from ceitr_core.reporting.panels.options import by_cost, titles
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.settings import Settings
from ceitr_core.wording.formats import percent, probabilities


def break_even(findings: Findings, depth: int = 2) -> Panel:
    """For each option that treats anyone. The saved table has the arms, and the groups of a tree of that `depth`."""
    (names, units), options, shown = wording(findings), findings.options, []
    paid = {arm: price.units_paid(findings.held_out, options, arm) for arm in options.arms[1:]}
    for option in sorted(by_cost(findings), key=lambda option: option != findings.leading):
        for arm in (arm for arm in paid if options.strategies[option].shares[arm]):
            once, yearly = (price.price_limits(options, option, each)[1] for each in paid[arm].values())
            shown.append(
                {"Option": titles(findings)[option]}
                | ({"Price of": names.labels[arm]} if names.several else {})
                | {"Paid once": units.cell(once.charge) if once else "Not the best at any price"}
                | {"Or per year of treatment": units.cell(yearly.charge) if yearly else "–"}
                | {"Past that, the best is": names.title(options.strategies[once.rival]) if once else "–"}
            )
    arm = options.strategies[findings.leading].main_arm or options.contest[0]
    return Panel(
        "The break-even price",
        lead=_price_limits(findings, arm, paid[arm]["extra_cost"]),
        note="The highest further charge at which each option, held fixed, has the highest NMB, with 95% intervals. "
        "Below zero, it is the cut needed.",
        terms=("NMB", "Options"),
        table=pd.DataFrame(shown),
        data=findings.break_even(depth),
    )


def _price_limits(findings: Findings, arm: int, paid: Array) -> str:
    (names, units), options = wording(findings), findings.options
    least, most = price.price_limits(options, findings.leading, paid)
    treatment = f"'{names.labels[arm]}'" if names.named else "the treatment"
    called = [names.phrase(each) for each in options.strategies]
    if (limit := most or least) is None:
        return f"At no price of {treatment} is {called[findings.leading]} the best option."
    buyer, other = (findings.leading, limit.rival) if most else (limit.rival, findings.leading)
    rises = limit.charge.estimate >= 0
    said = (
        f"The price of {treatment} {'could rise' if rises else 'would have to fall'} by "
        f"{units.phrase(limit.charge if rises else -limit.charge)}. At that price, {called[buyer]} just breaks even "
        f"with {called[other]}."
    )
    if most and least:
        change = f"fell by more than {units.parts(-least.charge)[0]}"
        if least.charge.estimate > 0:
            change = f"rose by less than {units.parts(least.charge)[0]}"
        said += f" If it {change}, {called[least.rival]} would be the better option."
    return said


def price_map(findings: Findings, column: str = "share", arm: str | None = None, progress: Progress = silent) -> Panel:
    """`column` is "share" or "gain"."""
    cells, (names, units) = findings.price_map(arm, progress=progress), wording(findings)
    place = names.keys.index(cells["arm"].iloc[0])
    given = f"given '{names.labels[place]}'" if names.several else "treated"
    note = "Each cell has a full rule of its own, judged on held-out patients. The dot is the present analysis."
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
    if not findings.own:
        return None
    (names, units), options, leading = wording(findings), findings.options, findings.leading
    rows, chances = findings.options_table().to_dict("records"), probabilities(acceptability(options))
    own, shown = range(len(rows) - len(findings.own), len(rows)), []
    for option in (*own, leading):
        gain, check = (units.cell(Estimate.in_row(rows[option], name)) for name in ("gain", "held_out_gain"))
        over = units.cell(options.difference("nmb", option, leading)) if option in own else "–"
        share = percent(rows[option]["treated_share"])
        shown.append([titles(findings)[option], share, over, gain, check, chances[option]])
    last, against = options.difference("nmb", own[-1], leading), names.phrase(options.strategies[leading])
    verdict = {1: "does better than", 0: "cannot be told apart from", -1: "does worse than"}[last.sign]
    blanks = [
        f"A missing value leaves “{rule.text}” open for {counted(rule.undecided, 'patient')}."
        for rule in findings.own
        if rule.undecided
    ]
    over = "Over the advice" if findings.advice else "Over the best arm"
    return Panel(
        "Your own rules",
        lead=" ".join([f"“{findings.own[-1].text}” {verdict} {against}: {units.phrase(last)}.", *blanks]),
        note="NMB per patient, with paired 95% intervals. Gains are over the best other single arm, and the held-out "
        "gain assumes no model. Where a missing value leaves a criterion open, the patient counts as not meeting it, "
        f"and those who meet none get '{names.labels[0]}'. A rule chosen after seeing these results is optimistically "
        "biased.",
        terms=("NMB", "95% CI", "Held out"),
        table=pd.DataFrame(
            shown, columns=["Option", "Treated", over, "Expected gain", "Held-out gain", "Probability best"]
        ),
        data=findings.own_rules,
    )
