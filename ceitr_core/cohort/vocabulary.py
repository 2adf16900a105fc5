"""What column names usually mean."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ceitr_core.files.cells import words

_UNIT = r"( in)?( (years?|yrs?|y|quarters?|months?|mos?|weeks?|wks?|days?|d))?"

# For each role, patterns for a whole name (as space-separated words), the likeliest first.
_PATTERNS = {
    "id": [
        r"((patient|pat|pt|subject|subj|usubj|participant|person|record|study|case|p|s) ?)?id(entifier)?",
        r"(patient|pat|pt|subject|participant|person)( ?(no|nr|num|number|code))?|mrn",
        r"mi id|mi",
    ],
    "treatment": [
        r"(treatment|study|trial|randomi[sz]ed|assigned)? ?arm|treatment( group)?|treat(ed)?|trt( ?(01 ?)?[pa])?",
        r"a|tr|tx|rx|group|intervention|allocation|therapy|exposure|strategy|(rand|study) ?group",
        r".*\b(arm|trt)\b.*",
    ],
    "time": [
        rf"(follow ?up|fu|surv(ival)?|os|obs(erved)?|event|death)( ?(time|t))?{_UNIT}|ft|time to (death|event){_UNIT}",
        rf"(time|t|duration|stime){_UNIT}|(years|months|weeks|days)( (followed|(of )?follow ?up|to (death|event)))?",
    ],
    "event": [
        r"event|died|dead|death|deceased|delta|(death|event|os|vital|survival) ?(event|status|indicator|flag|observed)",
        r"status|fustat|mortality|d",
        r"cens(or(ed|ing)?)?|cnsr|is censored|alive|survived",
    ],
    "cost": [
        r"(total |tot )?costs?",
        r".*costs?\b.*",
        r"c|.*(bill|charges?|spend(ing)?|expen\w+|paid|amount)\b.*",
    ],
    "interval_end": [
        rf"(interval|period)( end)?{_UNIT}|end of (interval|period){_UNIT}",
        rf"(year|quarter|month|week|day|cycle)( end)?|(time|t|end|stop){_UNIT}",
    ],
    "start": [rf"(\w+ )?(t ?)?(start|from|begin){_UNIT}"],
    "stop": [rf"(\w+ )?(t ?)?(stop|to|end){_UNIT}"],
    "effect": [
        r"(total |tot )?(qal?ys?|qal ys)",
        r".*(qaly|qal ys).*",
        r"e|effect\w*|life ?(years?|pres)\w*|lys?",
    ],
    "utility": [r"utility|util|u|eq ?5 ?d.*|qol|hrqol", r"e"],
    "visit": [r"visit( ?(no|num|number))?|wave|time ?point", r"time|month|week"],
    "cluster": [r"(cluster|site|cent(re|er)|practice|hospital|clinic)( ?(id|no|code))?"],
    "imputation": [
        r"imp(ute|utation)?( ?(no|nr|num|number|id|index|set))?|mi (m|j)|mj|mult|(imputed )?data ?set( (no|number))?"
    ],
    "weights": [
        r"(survey|sampl(e|ing)|design|person|analysis|population|final|probability|[psf]) ?(weights?|wts?|wgts?)( \w+)?"
        r"|(svy|samp|per|final|long|pers) ?(wt|wgt|weight)( \w+)*|wt ?(mec|int)( \w+)*|wgt"
    ],
    "cost_columns": [r".*cost.*|c|c ?[mqy]|.*(spend|charge|expen).*"],
    "effect_columns": [r".*(qaly|qal ys).*|q|effect\w*|ly"],
    "utility_columns": [r".*(util|eq ?5 ?d|qol).*|[ue]|[ue] ?[mqy]"],
}

_BASELINE = re.compile(r"\b(baseline|base|bl|prior|previous|prev|history|hx|pre|before|past|entry|screening)\b")
_OUTCOME = re.compile(
    r"cost|qal ?y|\b(charges?|spend\w*|bill\w*|nmb|inb|benefit|effect\w*|outcomes?|respon\w+|life ?(years?|pres)|ly"
    r"|utility|death|died|dead|deceased|alive|mortality|surv\w*|events?|cens?|censor\w*|cnsr|follow ?up|fu|futime"
    r"|adverse|sae|ae|adheren\w+|complian\w+|discontinu\w+|withdr\w+|dropout|lost|crossover|switch\w*|relapse\w*"
    r"|progress\w+|recurr\w+|remission|readmi\w+|hospitali[sz]\w+|complications?|toxicity|los|length of stay"
    r"|discharge\w*|achieved|received|time to|days to|total|tot|delta)\b|^(status|time|ft|[ce])$"
)
_LATER = re.compile(
    r"\b(post|after|final|end|last|change|chg|during|on treatment|on trial)\b"
    r"|\b(month|mo|week|wk|year|yr|day|visit|[mwy]) [1-9]\d*\b"
    r"|\b[1-9]\d* (m|mo|months?|w|wks?|weeks?|y|yrs?|years?|days?)$"
)
_NOT_OBSERVED = re.compile(
    r"\b(opt|optimal|true|truth|oracle|potential|counterfactual|recommend\w*|predicted|propensity|ps|pscore|ipw|iptw"
    r"|lambda|tau|wtp|horizon|fold|seed)\b|^y [01]$"
)
_LABEL = re.compile(r"\b(id|mrn|name|initials|date|dob|notes?|comments?|unnamed)\b|^(column \d+|index|row|mi miss)$")


def spaced(name: str) -> str:
    return " ".join(words(name))


def candidates(role: str, columns: Sequence[str]) -> list[str]:
    """The columns whose names suggest the role, the likeliest first."""
    later = [column for column in columns if not _BASELINE.search(spaced(column))]
    found = [column for pattern in _PATTERNS[role] for column in later if re.fullmatch(pattern, spaced(column))]
    return list(dict.fromkeys(found))


def family(role: str, columns: Sequence[str]) -> dict[int, str]:
    """The largest numbered family for the role, such as cost.1, cost.2, …: each number with its column."""
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for column in columns:
        if parts := re.fullmatch(r"(.*?)([0-9]{1,4})(\D*)", column):
            families[spaced(f"{parts[1]} {parts[3]}")][int(parts[2])] = column
    fitting = [found for stem, found in families.items() if len(found) > 1 and re.fullmatch(_PATTERNS[role][0], stem)]
    return dict(sorted(max(fitting, key=len, default={}).items()))


def is_baseline_utility(column: str) -> bool:
    stem = _BASELINE.sub("", spaced(column)).strip().removesuffix(" 0")
    return bool(re.fullmatch(_PATTERNS["utility_columns"][0], stem))


def why_not_covariate(column: str) -> str | None:
    """What the name alone says against using the column as a baseline covariate."""
    name = spaced(column)
    if _LABEL.search(name) or candidates("id", [column]):
        return "an id, date or note"
    if candidates("weights", [column]):
        return "named like a sampling weight"
    if _NOT_OBSERVED.search(name):
        return "a setting or model output, not a measurement"
    if _BASELINE.search(name) or re.search(r"total (chol|protein|bili)|tot chol|post ?menopaus", name):
        return None
    if _OUTCOME.search(name) or candidates("treatment", [column]):
        return "named like an outcome or an arm"
    return "named like a measurement made after baseline" if _LATER.search(name) else None
