"""The field's terms in plain words, for tooltips and the report."""

GLOSSARY = {
    "Willingness to pay": "The most that the funder would pay for one more unit of health, such as a QALY.",
    "NMB": "Net monetary benefit is health, valued at the willingness to pay, less cost. Higher is better. The "
    "incremental NMB of a treatment is the difference that it makes.",
    "Expected gain": "A rule's NMB over the best single arm, averaged over the posterior draws of the benefit model. "
    "Tailoring is advised only if the patients' characteristics are shown to matter and the gain is likely "
    "and not trivial. The evidence for advice that is the best with a probability under 90% is called weak.",
    "Options": "The options are each arm for everyone, the advice if it tailors, and any rules that you add. The "
    "criteria are written once, and a price or a willingness to pay only chooses which of their groups are treated.",
    "Net health benefit": "The NMB divided by the willingness to pay: health, less the health that the cost would buy "
    "elsewhere.",
    "Baseline risk": "The outcome that a patient's characteristics predict under the reference arm. Where treatment "
    "has the same relative effect for all, those at highest risk gain most.",
    "QALY": "A quality-adjusted life-year is a year in full health, or longer in poorer health.",
    "95% CI": "The range of values that the data leave plausible. If the interval for a gain includes zero, there "
    "may be no gain.",
    "Full rule": "The rule that the method learns from every characteristic that it may use. Any written criteria are "
    "drawn from it.",
    "Held out": "Each patient is judged by a rule that was learned from other patients (cross-validation), so the "
    "rule gets no credit for fitting chance patterns.",
    "Clear cases": "A patient's recommendation is clear if the probability that it is their best arm is 95% or more. "
    "Otherwise it is too close to call: the best guess stands, but the data leave room for another.",
    "Horizon": "The years over which costs and health are counted.",
    "Extrapolation": "Survival, costs and health past the end of follow-up come from fitted curves. They rest on a "
    "model, not on data.",
    "Partition width": "Follow-up is cut into intervals of this length, so that patients who left the study "
    "early still count for the intervals that they completed.",
    "Censoring": "Follow-up that ended before death or the horizon. Similar patients who stayed are given more "
    "weight, to stand in for those who left.",
    "Discounting": "Later costs and health count for less, by a yearly rate.",
    "ICER": "The incremental cost-effectiveness ratio is the cost of one more unit of health. A strategy "
    "dominates if it gives more health for less money.",
    "Frontier": "The options that are the best choice at some willingness to pay. One is off it if another gives "
    "as much health for less (dominated), or if a mix of two others does (extendedly dominated).",
    "CEAC": "A cost-effectiveness acceptability curve gives the probability that an option has the highest NMB, at "
    "each willingness to pay.",
    "EVPPI": "The expected value of partial perfect information is what it would be worth to know one input for "
    "certain, with the rest as uncertain as they are.",
    "EVPI": "The expected value of perfect information is the most that further research could be worth, by showing "
    "which option is best.",
    "EVSI": "The expected value of sample information is what a further trial of a given size is expected to add, by "
    "improving the choice. Less the trial's cost, it is the expected net benefit of sampling (ENBS).",
    "Budget impact": "What the funder would spend in each year, beyond giving everyone the reference. It is not "
    "discounted.",
    "Effective sample": "The number of unweighted patients that would be as informative as the weighted ones.",
    "Propensity": "A patient's probability of having been treated, given their characteristics.",
    "Method": "CRF-AIPW-P is the conditional random forest of Xu and others. The guided method starts from a model of "
    "baseline risk and effect modifiers, and lets that forest correct it. DT is a single decision tree, and Reg-naive "
    "is regression alone. AIPW-P, IPW-P and AIPW-NP are ways of scoring the patients that a rule learns from.",
}

SHARE_INTERVAL = "The interval of a treated proportion shows how much it would vary if the study were repeated."


def explain(*terms: str) -> str:
    return "\n\n".join(f"{term}: {GLOSSARY[term]}" for term in terms)
