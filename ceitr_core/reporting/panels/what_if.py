"""What if: another price, or a rule of the committee's own."""

import pandas as pd

from ceitr_core.common import counted
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy import price
from ceitr_core.policy.economics import acceptability
from ceitr_core.reporting.panels.options import by_cost, titles, twins
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording.formats import percent, probabilities


def break_even(findings: Findings) -> Panel:
    """For each option that treats anyone, the advice first."""
    (names, units), options, rows, shown = wording(findings), findings.decision.options, [], []
    called = dict(zip(options.names, map(names.title, options.strategies), strict=True))
    for option in sorted(by_cost(findings), key=lambda option: option != findings.decision.leading):
        for arm in (arm for arm in options.arms[1:] if options.strategies[option].shares[arm]):
            row = {"option": options.names[option]} | price.break_even(findings.held_out, options, option, arm)
            once, yearly = (Estimate.in_row(row, f"break_even_extra_cost{paid}") for paid in ("", "_per_year"))
            rows.append(row)
            shown.append(
                {"Option": titles(findings)[option]}
                | ({"Price of": names.labels[arm]} if names.several else {})
                | {"Paid once": units.cell(once) if row["rival"] else "Not the best at any price"}
                | {"Or per year of treatment": "–" if pd.isna(yearly.estimate) else units.cell(yearly)}
                | {"Past that, the best is": called[str(row["rival"])] if row["rival"] else "–"}
            )
    return Panel(
        "The break-even price",
        lead=_price_limits(findings),
        note="The highest further charge at which each option, held fixed, has the highest NMB, with 95% intervals. "
        "Below zero, it is the cut needed.",
        terms=("NMB", "Options"),
        table=pd.DataFrame(shown),
        data=pd.DataFrame(rows),
    )


def _price_limits(findings: Findings) -> str:
    decision = findings.decision
    (names, units), options = wording(findings), decision.options
    arm = decision.treatment
    paid = price.units_paid(findings.held_out, options, arm)["extra_cost"]
    least, most = price.price_limits(options, decision.leading, paid)
    treatment = f"'{names.labels[arm]}'" if names.named else "the treatment"
    called = [names.phrase(each) for each in options.strategies]
    if (limit := most or least) is None:
        return f"At no price of {treatment} is {called[decision.leading]} the best option."
    buyer, other = (decision.leading, limit.rival) if most else (limit.rival, decision.leading)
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


def own_rules(findings: Findings) -> Panel | None:
    """Their rows of the options' table, beside the advice's."""
    decision = findings.decision
    if not decision.own:
        return None
    (names, units), options, leading = wording(findings), decision.options, decision.leading
    table, chances = decision.table().to_dict("records"), probabilities(acceptability(options))
    own, rows, shown = [decision.option_of(rule) for rule in decision.own], [], []
    for option in dict.fromkeys([*own, leading]):
        row, over = table[option], options.difference("nmb", option, leading)
        gain, check = (units.cell(Estimate.in_row(row, name)) for name in ("gain", "held_out_gain"))
        share, apart = percent(row["treated_share"]), "–" if option == leading else units.cell(over)
        shown.append([titles(findings)[option], share, apart, gain, check, chances[option]])
        rows.append(row | over.named("over_advice"))
    said = twins(findings, decision.own)
    if own[-1] != leading:
        last, against = options.difference("nmb", own[-1], leading), names.phrase(options.strategies[leading])
        verdict = {1: "does better than", 0: "cannot be told apart from", -1: "does worse than"}[last.sign]
        said.append(f"“{decision.own[-1].text}” {verdict} {against}: {units.phrase(last)}.")
    said += [
        f"A missing value leaves “{rule.text}” open for {counted(rule.undecided, 'patient')}."
        for rule in decision.own
        if rule.undecided
    ]
    headings = ["Option", "Treated", "Over the advice" if decision.advice else "Over the best arm"]
    return Panel(
        "Your own rules",
        lead=" ".join(said),
        note="NMB per patient, with paired 95% intervals. Gains are over the best other single arm, and the held-out "
        "gain assumes no model. Where a missing value leaves a criterion open, the patient counts as not meeting it, "
        f"and those who meet none get '{names.labels[0]}'. A rule chosen after seeing these results is optimistically "
        "biased.",
        terms=("NMB", "95% CI", "Held out"),
        table=pd.DataFrame(shown, columns=[*headings, "Expected gain", "Held-out gain", "Probability best"]),
        data=pd.DataFrame(rows).filter(regex="^(option|treated_share|over_advice|gain|held_out_gain|probability)"),
    )
