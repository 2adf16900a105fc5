"""Text on its way into Streamlit's Markdown."""

import re

from ceitr_core.settings import DECLARED
from ceitr_core.wording.formats import unbroken
from ceitr_core.wording.warnings import for_readers

LABELS = {
    "id": "Patient id",
    "join": "File to join",
    "costs": "Cost file",
    "where": "Keep only rows where",
    "missing_codes": "Codes for missing",
    "real_values": "Values that are real",
    "entry_date": "Date of entry",
    "last_date": "Date of last contact",
    "death_date": "Date of death",
    "date_order": "Order of dates",
    "cost_parts": "Costs to add up",
    "unit_costs": "Unit costs",
    "eq5d_columns": "EQ-5D columns",
    "value_set": "Value set",
    "value_set_column": "Country of the value set",
    "progression_time": "Time to progression",
    "progression_event": "Progression indicator",
    "state": "State at the end of follow-up",
    "treatment_until": "A yearly price ends at",
    "review": "Years to the review",
    "review_covariates": "Known at the review",
    "continued": "Whether treatment went on",
    "went_on": "Value that means went on",
    "confirm_baseline": "Known before treatment",
    "trial_period": "Period of a stepped wedge",
    "lower_is_better": "Lower is better",
    "higher_is_better": "More is better",
    "blank_costs": "A blank cost means",
    "costs_in": "The costs are in",
    "cumulative": "Running totals",
    "followed_until": "Years of survivors' follow-up",
    "leave_out_blanks": "Leave out those with no arm or follow-up",
    "strata": "Strata",
    "eq5d_version": "EQ-5D version",
    "auxiliary": "Earlier measures",
    "treatment": "Arm",
    "treated": "Treated arm",
    "control": "Control arm",
    "arms": "Arms to compare",
    "time": "Follow-up time",
    "time_unit": "Unit of follow-up",
    "event": "Death indicator",
    "died": "Value that means died",
    "cost": "Cost",
    "interval_end": "End of interval",
    "interval_unit": "Unit of those times",
    "start": "Start of record",
    "stop": "End of record",
    "cost_columns": "Cost columns",
    "period": "Years per column",
    "effect": "Effect",
    "effect_total": "Total effect",
    "effect_columns": "Effect columns",
    "utility": "Utility",
    "utility_columns": "Utility columns",
    "visit": "Visit",
    "visit_times": "Visit times (years)",
    "covariates": "Covariates",
    "tailor": "The rule may use",
    "modifiers": "Effect modifiers",
    "categorical": "Numbers that are only labels",
    "propensity": "Known probability of treatment",
    "randomised": "The arms were randomised",
    "cluster": "Cluster",
    "weights": "Sampling weights",
    "imputation": "Imputation number",
    "sheet": "Sheet",
    "costs_sheet": "Sheet of the cost file",
    "encoding": "Code page",
    "decimal": "Decimal mark",
    "life_table": "Life table",
    "age": "Age column",
    "sex": "Sex column",
    "male": "Value that means male",
    **{name: declared.label for name, declared in DECLARED.items()},
}
"""The control that stands for each of the command line's options."""

COMPARE_ALL = "Compare all arms"

_OPTION = re.compile(r"(?<![\w'-])--([a-z][a-z-]*)( ''|(?<=arms) all\b)?")
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
# Links, emoji, icons and arrows are found after unescaping, so an invisible joiner has to break them up.
_FOUND_LATER = re.compile(r":(?=\S)|@|www(?=\.)|[-<>~](?=[->=])", re.IGNORECASE)
_MARKUP = re.compile(r"[*`\[\\~]|<\S|&\S+;|\$.*\$|(?<![^\W_])_|^([#>+-]|\d+[.)])")


def plain(text: object) -> str:
    """Text that Markdown shows as it is: no tag, link, formula or emphasis."""
    line = unbroken(re.sub(r"[ \t\r\n]+", " ", str(text)).strip())
    return _PUNCTUATION.sub(r"\\\g<0>", _FOUND_LATER.sub("\\g<0>\u2060", line))


def as_label(text: object) -> str:
    """Like `plain`, for a control. Screen readers speak a label's source, so it must have no backslashes."""
    line = re.sub(r"[ \t\r\n]+", " ", str(text)).strip()
    safe = _FOUND_LATER.sub("\\g<0>\u2060", line)
    if not _MARKUP.search(line):
        return safe
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f"{fence} {safe} {fence}"


def as_question(message: object) -> str:
    """A question whose answers stand under it as controls, and so need no naming."""
    return plain(for_readers(str(message), instructions=True))


def in_app_terms(message: object) -> str:
    """A message from the core, as Markdown, naming controls in place of options."""

    def control(option: re.Match[str]) -> str:
        label = LABELS.get(option[1].replace("-", "_"))
        if option[0] == "--arms all":
            return f"“{COMPARE_ALL}”"
        if label is None:
            return option[0]
        return f"an empty “{label}”" if option[2] else f"“{label}”"

    return plain(_OPTION.sub(control, str(message)))
