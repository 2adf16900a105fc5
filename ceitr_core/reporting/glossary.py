"""Jargon in plain words, for tooltips and the report."""

GLOSSARY = {
    "Willingness to pay": "The most that you would pay for one more unit of health, such as a life-year or a QALY.",
    "Net benefit": "Net monetary benefit (NMB): health, valued at the willingness to pay, less cost. Higher is "
    "better. The extra, or incremental, net benefit of treating is the difference that treatment makes to it.",
    "QALY": "A quality-adjusted life-year: a year in full health, or longer in poorer health.",
    "95% CI": "A confidence interval: the range of values that the data leave plausible. If an interval for a "
    "gain includes zero, there may be no gain.",
    "Held out": "Each patient is judged by a rule learned from other patients, so the rule gets no credit for "
    "fitting chance patterns.",
    "Clear cases": "A patient's advice is clear if rules learned from 20 random halves of the study all agree with "
    "it, and its predicted lead is well beyond the study's margin of error. Otherwise it is too close to call: the "
    "best guess stands, but the data leave room for the opposite.",
    "Horizon": "The years over which costs and health are counted.",
    "Extrapolation": "Projecting survival, costs and health past the end of follow-up by a fitted curve. It rests on "
    "a model, not on data, so compare several.",
    "Partition width": "Follow-up is cut into intervals of this length, so that patients who left the study "
    "early still count for the intervals that they completed.",
    "Censoring": "Follow-up that ended before death or the horizon. Similar patients who stayed are given more "
    "weight to stand in for those who left.",
    "Discounting": "Counting later costs and health for less, by a yearly rate.",
    "ICER": "Incremental cost-effectiveness ratio: the extra cost of one more unit of health. A strategy "
    "dominates if it gives more health for less money.",
    "Frontier": "The arms that are the best choice at some willingness to pay. An arm is off it if another gives as "
    "much health for less (dominated), or if a mix of two others does (extendedly dominated).",
    "Value of information": "The expected value of perfect information (EVPI): the most that further research "
    "could be worth, per patient, by showing which strategy is best.",
    "Propensity": "A patient's chance of having been treated, given their characteristics.",
    "Method": "CRF is a conditional random forest and DT a single decision tree. AIPW-P, IPW-P and AIPW-NP are "
    "ways of scoring the patients that the rule learns from. Reg-naive uses regression alone, and Stacked "
    "blends regression with forests. All are judged in the same way.",
}

SHARE_INTERVAL = (
    "A share's 95% interval is for the share that this method would treat, on average, in studies like this."
)


def explain(*terms: str) -> str:
    return "\n\n".join(f"{term}: {GLOSSARY[term]}" for term in terms)
