"""The methods, and the checklist of CHEERS 2022 (Husereau and others), with where the report answers each item."""

from collections.abc import Collection

import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.common import counted, listed
from ceitr_core.files.data_files import DataFiles
from ceitr_core.input_rows import UTILITY, YEARLY_COST
from ceitr_core.policy.conditions import price_change
from ceitr_core.reporting.contents import Contents
from ceitr_core.reporting.how_it_was_read import how_it_was_read
from ceitr_core.reporting.panels.extrapolation import assumed, shortfall
from ceitr_core.reporting.provenance import WHERE_TO_RUN, command
from ceitr_core.results.findings import Findings
from ceitr_core.settings import Settings
from ceitr_core.version import __version__
from ceitr_core.wording.formats import Units, duration
from ceitr_core.wording.headline import assumptions
from ceitr_core.wording.names import Names
from ceitr_core.wording.reference_case import followed

FIELDS = {
    "title": "Title",
    "background": "Background and objectives",
    "plan": "Health economic analysis plan",
    "setting": "Setting and location",
    "outcomes": "Source of the utilities",
    "resources": "Source of the prices",
    "engagement": "Engagement with patients and others",
    "engagement_effect": "Effect of that engagement",
    "discussion": "Findings, limits and generalisability",
    "funding": "Source of funding",
    "conflicts": "Conflicts of interest",
}
"""What only the user can answer (`Settings.cheers`), and its row in the methods."""

_UNNAMED = "Who to treat: an economic evaluation"

# Each item, and where to find it: a heading of the report, or a row of its methods.
_ITEMS = (
    ("Title", FIELDS["title"]),
    ("Abstract", "Summary"),
    ("Background and objectives", FIELDS["background"]),
    ("Health economic analysis plan", FIELDS["plan"]),
    ("Study population", "Population", "Who was studied"),
    ("Setting and location", FIELDS["setting"]),
    ("Comparators", "Comparators"),
    ("Perspective", "Perspective"),
    ("Time horizon", "Time horizon"),
    ("Discount rate", "Discount rates"),
    ("Selection of outcomes", "Outcome"),
    ("Measurement of outcomes", "Measurement of the effect"),
    ("Valuation of outcomes", "Valuation of the effect", FIELDS["outcomes"]),
    ("Measurement and valuation of resources and costs", "Costs", FIELDS["resources"]),
    ("Currency, price date and conversion", "Currency and price year"),
    ("Rationale and description of model", "Model"),
    ("Analytics and assumptions", "Analytic method", "Missing data", "Caveats"),
    ("Characterising heterogeneity", "Heterogeneity and subgroups"),
    ("Characterising distributional effects", "Distributional effects"),
    ("Characterising uncertainty", "Uncertainty"),
    ("Approach to engagement with patients and others affected", FIELDS["engagement"]),
    ("Study parameters", "Patients in each arm", "Cost by category", "The distributions compared"),
    ("Summary of main results", "The options compared"),
    ("Effect of uncertainty", "Cost-effectiveness acceptability curves (CEAC)", "One-way sensitivity analysis"),
    ("Effect of engagement with patients and others affected", FIELDS["engagement_effect"]),
    ("Study findings, limitations, generalisability and current knowledge", FIELDS["discussion"]),
    ("Source of funding", FIELDS["funding"]),
    ("Conflicts of interest", FIELDS["conflicts"]),
)


def title(findings: Findings) -> str:
    return _full_title(findings) or _UNNAMED


def _full_title(findings: Findings) -> str:
    """Item 1 asks that it name the interventions. Empty if the user gave no title, and the arms have only codes."""
    names = Names.of(findings.cohort, findings.settings)
    ours = f"{_UNNAMED} of {listed(names.labels[1:])} compared with {names.labels[0]}" if names.named else ""
    return dict(findings.settings.cheers).get("title") or ours


def checklist(methods: pd.DataFrame, headings: Collection[str]) -> pd.DataFrame:
    """`headings` are those that the report has."""
    stated = set(methods["Item"][methods["This analysis"] != "Not stated"])
    rows = []
    for number, (item, *places) in enumerate(_ITEMS, start=1):
        found = [f"Methods: {place}" if place in stated else place for place in places if place in {*stated, *headings}]
        rows.append((str(number), item, "; ".join(found) or "Not stated"))
    return pd.DataFrame(rows, columns=["No.", "Item", "Where it is found"])


def _valuation(cohort: Cohort) -> str:
    if cohort.roles.value_set:
        return f"EQ-5D answers, by a value set of {counted(len(cohort.roles.value_set), 'state')}"
    return "Every year alive counts alike" if cohort.effect is None else "As recorded in the data"


def _costs(cohort: Cohort, settings: Settings) -> str:
    prices = listed(f"{item} at {price:,g}" for item, price in cohort.roles.unit_costs or ())
    changed = price_change(cohort, settings)
    return (
        how_it_was_read(cohort)["Cost"]
        + f" Unit costs: {prices}." * bool(prices)
        + f" Analysed with {changed}." * bool(changed)
    )


def _chance_of_treatment(cohort: Cohort) -> str:
    if cohort.randomised or (cohort.strata and cohort.propensity is not None):
        return "randomisation in the shares observed" + " in each stratum" * bool(cohort.strata)
    return f"{'an estimated' if cohort.propensity is None else 'a known'} probability of treatment"


def _comparators(names: Names) -> str:
    reference, *others = (f"'{label}'" for label in names.labels)
    if len(others) == 1:
        return f"{others[0]} for those whom a rule selects, for everyone, or for no one (who then get {reference})"
    return f"Each of {listed([f'{reference} (the reference)', *others])} for everyone, or the one that a rule selects"


def _review(findings: Findings) -> str:
    how = (
        " The criteria for going on were learned from those at the review by the same method, and valued on held-out "
        "patients by backward induction with doubly robust scores."
    )
    return how_it_was_read(findings.cohort)["Review"] + how * bool(findings.evidence.reviewer)


def _missing_data(cohort: Cohort) -> str:
    at_random = (
        "Censoring, dropout and missing values are taken to be at random, given the arm, baseline and recorded history"
    )
    if cohort.imputations:
        return f"{len(cohort.imputations)} imputations from the file, combined by Rubin's rules. {at_random}"
    return at_random


def _model(findings: Findings) -> str:
    settings, said = findings.settings, ["An analysis of patients' own records."]
    inputs = Inputs.of(findings.cohort, settings)
    for what, kind in (("utilities", UTILITY), ("yearly costs", YEARLY_COST)):
        if pair := inputs.progression(kind):
            before, after = (f"{each.value:,g}" for each in pair)
            said.append(f"Partitioned survival, with {what} of {before} before progression and {after} after.")
    if inputs.drawn:
        said.append("Each stated input is drawn from its distribution, as the table of inputs shows.")
    if findings.lifetime:
        fits = zip(findings.lifetime.tail.survival.fits, findings.lifetime.tail.survival.choice.weights, strict=True)
        said.append(
            "Survival is extrapolated by: "
            f"{listed(f'{fit.distribution.title} ({weight:.0%})' for fit, weight in fits if weight)}."
        )
    if settings.reference_case:
        said.append(f"Reference case: {followed(findings.cohort, settings)}.")
    return " ".join(filter(None, [*said, assumptions(findings), assumed(findings), shortfall(findings)]))


def methods_table(findings: Findings, source: DataFiles, contents: Contents) -> pd.DataFrame:
    cohort, settings, units = findings.cohort, findings.settings, Units.of(findings.settings)
    unit = "patients" if cohort.cluster is None else f"clusters ({cohort.roles.cluster})"
    intervals = counted(len(findings.scored.parts.edges) - 1, "interval")
    splits = findings.scored.splits
    method = settings.method + " as published" * settings.as_published
    items = {
        FIELDS["title"]: _full_title(findings) or "Not stated",
        "Population": f"{cohort.description}, from {source.name}"
        + f", weighted by '{cohort.roles.weights}'" * (cohort.sampling_weights is not None),
        "Comparators": _comparators(Names.of(cohort, settings)),
        "Perspective": settings.perspective or "Not stated",
        "Time horizon": duration(settings.horizon) if settings.horizon else "The period that the totals cover",
        "Discount rates": f"Costs {100 * settings.discount_cost:g}% and "
        f"effects {100 * settings.discount_effect:g}% a year"
        + "; the file's amounts had been discounted already"
        * bool(settings.already_discounted),
        "Outcome": f"Net monetary benefit at {units.price(settings.wtp)}",
        "Measurement of the effect": " ".join(how_it_was_read(cohort)[name] for name in ("Effect", "Follow-up")),
        "Valuation of the effect": _valuation(cohort),
        "Costs": _costs(cohort, settings),
        "Model": _model(findings),
        "Currency and price year": f"{units.currency or 'Currency not stated'}; "
        f"price year {settings.price_year or 'not stated'}",
        "Analytic method": f"Doubly robust partitioned scores (AIPW-P) over {intervals}, with "
        f"{settings.models} working models and {_chance_of_treatment(cohort)}"
        + f", averaged over {splits} splits into folds"
        * (splits > 1),
        "Missing data": _missing_data(cohort),
        "Adjusted for": ", ".join(cohort.covariates.names) or "Nothing",
        "Heterogeneity and subgroups": f"A rule learned by {method} from "
        f"{', '.join(cohort.tailor) or 'no covariate'}, judged by "
        f"{len(findings.held_out.crossfit.folds)}-fold cross-validation",
        "Decision rule": "The strategy with the highest expected NMB under a Bayesian model of baseline risk and "
        "effect modifiers, calibrated to the AIPW-P increments. The criteria must beat the best single arm with a "
        f"probability of {findings.evidence.adviser.probability_needed:.0%}, by a tenth of the standard error between "
        "the two best arms, and not be contradicted on held-out patients. "
        f"Modifiers named in advance: {', '.join(settings.likely_modifiers) or 'none'}. "
        f"Cost of applying a rule: {units.money(settings.rule_cost)} a patient",
        **({"Review visit": _review(findings)} if cohort.review else {}),
        "Distributional effects": "The treated proportion and NMB are given by subgroup; no equity weights are used"
        if findings.decision.tailors
        else "No tailoring is advised; no equity weights are used",
        "Uncertainty": f"95% intervals from {settings.bootstrap:,} paired bootstrap resamples of {unit}, "
        "widened for a small sample and where the folds' rules disagree; for the "
        f"treated proportion, from {settings.refits:,} "
        + ("posterior draws, each applied to a random half" if settings.guided else "rules relearned on random halves"),
        **{FIELDS[item]: text for item, text in settings.cheers if item != "title"},
        "Software": f"CEITR {__version__}, seed {settings.seed}",
        "Data fingerprint (SHA-256)": cohort.fingerprint,
        "Command": command(findings, source, contents),
        "To repeat the analysis": WHERE_TO_RUN,
    }
    return pd.DataFrame(items.items(), columns=["Item", "This analysis"])
