"""What column names usually mean."""

import re
from collections.abc import Sequence

from ceitr_core.columns.visits import families, is_baseline, name_words

_UNIT = r"( in)?( (years?|yrs?|y|quarters?|months?|mos?|weeks?|wks?|days?|d))?"

_QALY = r"qaly|qal ys|quality adjusted|\bava[cq]s?\b"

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
        r"(randomi[sz](ed|ation)|allocat(ed|ion)|assign(ed|ment))( (to|group|treatment|allocation|intervention))?"
        r"|(treatment|group) (allocat|assign)\w+|(intervention|trial|study) (group|treatment)",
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
        r".*costs?\b.*|tc( [1-9]\d*( ?m)?)?",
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
        rf".*({_QALY}).*",
        r"e|effect\w*|life ?(years?|pres)\w*|lys?",
    ],
    "utility": [r"utility|util|u|eq5d.*|qol|hrqol", r"e"],
    "visit": [r"visit( ?(no|num|number))?|wave|time ?point|redcap event name", r"time|month|week"],
    "cluster": [r"(cluster|site|cent(re|er)|practice|hospital|clinic)( ?(id|no|code))?"],
    "progression_time": [
        rf"(pfs|dfs|efs|rfs|ttp)( time)?{_UNIT}|time to (progression|relapse|recurrence)( or death)?{_UNIT}"
    ],
    "progression_event": [r"(pfs|dfs|efs|rfs|ttp|progression) (event|status)|progressed|progression|relapsed?|event"],
    "strata": [r"(\w+ )?(block|strat(um|a|ification)?)( ?(id|no|nr|num|number|code|group))?"],
    "entry_date": [
        r".*\b(entry|entered|rand\w*|enrol\w*|index|recruit\w*|inclusion|baseline|dor)\b.*",
        r"startdt|trtsdt|(study |follow ?up |fu )?start( date| dt)?|date( of)? start|.*\b(diagnos\w+|dx)\b.*",
    ],
    "last_date": [
        r".*\b(last|latest|lst\w*|exit|censor\w*|dlfu|lfu|eosdt)\b.*",
        r"(date (of )?)?(study |follow ?up |fu )?end( of (study|follow ?up))?( date| dt)?",
        r"(date (of )?)?(fu|follow ?up)( date)?",
    ],
    "death_date": [r".*\b(death\w*|died|dod|dth\w*|deceased)\b.*"],
    "bill_start": [r".*\b(start|from|begin|adm\w*)\b.*"],
    "bill_stop": [r".*\b(stop|to|end|thru|through|dis\w*)\b.*"],
    "imputation": [
        r"imp(ute|utation)?( ?(no|nr|num|number|id|index|set))?|mi (m|j)|mj|mult|(imputed )?data ?set( (no|number))?"
    ],
    "weights": [
        r"(survey|sampl(e|ing)|design|person|analysis|population|final|probability|[psf]) ?(weights?|wts?|wgts?)( \w+)?"
        r"|(svy|samp|per|final|long|pers) ?(wt|wgt|weight)( \w+)*|wt ?(mec|int)( \w+)*|wgt"
        r"|(.* )?(survey|sampling|calibration|raking|strat\w*|non ?response|expansion) (weights?|wts?|wgts?|factor)"
    ],
    "cost_columns": [r".*cost.*|c|c ?[mqy]|.*(spend|charge|expen).*"],
    "effect_columns": [rf".*({_QALY}).*|q|effect\w*|ly"],
    "utility_columns": [r".*(util|eq ?5 ?d|qol).*|[ue]|[ue] ?[mqy]"],
}

_BASELINE = re.compile(r"\b(baseline|base|bl|prior|previous|prev|history|hx|pre|before|past|entry|screening)\b")
_PLAINLY_BASELINE = re.compile(r"^baseline\b|\bat baseline\b|\bbefore (\d{4}|treatment|randomi[sz]ation|entry)\b")
_OUTCOME = re.compile(
    r"cost|qal ?y|\b(charges?|spend\w*|bill\w*|nmb|inb|benefit|effect\w*|outcomes?|respon\w+|life ?(years?|pres)|ly"
    r"|utility|death|died|dead|deceased|alive|mortality|surv(?!e[yi])\w*|events?|cens?|censor\w*|cnsr|follow ?up|fu"
    r"|futime|adverse|sae|ae|adheren\w+|complian\w+|discontinu\w+|withdr\w+|dropout|lost|crossover|switch\w*|relapse\w*"
    r"|progress(?!ive)\w+|recurr(?!ent)\w+|remission|readmi\w+|hospitali[sz]\w+|complications?|toxicity|los"
    r"|length of stay|discharge\w*|achieved|received|time to|days to|delta|trt)\b"
    r"|^(total|tot)\b(?! score)|^(status|time|ft|[ce]|tc( \d+)?)$"
)
_LATER = re.compile(
    r"\b(post|after|final|end|last|change|chg|during|on treatment|on trial)\b"
    r"|\b(month|mo|week|wk|year|yr|day|visit|[mwy]) [1-9]\d*\b"
    r"|\b[1-9]\d* (m|mo|months?|w|wks?|weeks?|y|yrs?|years?|days?)$"
    r"|\b(months|weeks|wks|mth|mths|cycle) [1-9]\d*\b|\b(at|by) [1-9]\d* (months?|weeks?|years?|days?)\b"
    r"|\b(eot|eos|nadir|subsequent|later|postop\w*|interim|midway|mid (treatment|trial|study))\b| mid$"
)
_ON_TREATMENT = re.compile(
    r"\b(off|on|stopped|stop|completed?) ?(trt|treat\w*|tx|drug|study|protocol)\b"
    r"|\b(completer|completed|attended|attendance|rescue|salvage|toxicit\w+|per protocol)\b"
    r"|\b(doses?|cycles?) (received|taken|given|reduc\w+)\b"
)
_SCHOOLING = r"(college|universit\w+|(high|primary|secondary) ?school|education|degree|schooling)"
_HONEST = re.compile(
    r"total (chol|protein|bili)|tot chol|post ?(menopaus|code)|end stage"
    rf"|\b(attended|completed) {_SCHOOLING}$|^{_SCHOOLING} (attended|completed)$"
    r"|\b(parents?|mother|father) (attended|completed) school$"
)
_OUTCOME_LABEL = re.compile(r"\b(follow ?up|died|death|adheren\w+|discontinu\w+|withdr\w+|adverse|outcome|qalys?)\b")
_ADAM_OUTCOME = re.compile(
    r"(AVAL|PARAM|DTH|EOS|EOT|DCS|DCT|TRT|ARM|ACTARM|EVNT|CNS|SRC|ANL|COMP|DISCON|LST|CHG|PCHG)[A-Z0-9]{0,6}|ADY"
    r"|(ITT|SAF|FAS|PPROT|RAND|EFF|ENRL)F[LN]"
)
_COST = re.compile(r"costs?\b|^tc( \d+( ?m)?)?$")
_NOT_A_COST = re.compile(r"\b(date|id|code|type|category|cent(re|er)|flag|missing|effective\w*|year of|price year)\b")
_RESOURCE = re.compile(
    r"\b(visits|bed ?days|nights|admissions|sessions|contacts|consultations|appointments|prescriptions|attendances"
    r"|(hospital|icu|inpatient|ward|care) days|days in (hospital|icu|care)|scans|calls|transfusions|infusions|vials"
    r"|(therapy|physio\w*|nurs\w+|care|carer|staff|theatre) (hours|minutes))\b"
)
_PROTECTED = {
    "age": r"\b(age|agegr\w*|edad|alter|âge|leeftijd|elderly)\b",
    "sex": r"\b(sex[oen]?|gender|(fe)?male|geschlecht|geslacht)\b",
    "ethnicity": r"\b(racen?|ethnic\w*|etnia|black|hispanic|asian|caucasian|nonwhite)\b|^white$",
}
_MONEY = re.compile(
    r"\b(prices?|fees?|tariffs?|charges?|spend\w*|expen(se|dit)\w*|bills?|payments?"
    r"|kosten|costes?|co[uû]ts?)\b"
)
_CUMULATIVE = re.compile(r"\b([ac]?[ck]?cum(ul\w*)?|kumul\w*|acumul\w*|cumcost\w*|running|to date|so far|ytd)\b")
_DISCOUNTED = re.compile(
    r"(?<!\bun )(?<!\bnon )(?<!\bnot )\b(disc|discounted|dsc|n?pv|present value"
    r"|actualis\w+)\b"
)
_NOT_DEATH = re.compile(
    r"\b(pfs\w*|dfs|efs|rfs|ttp|ttf|mace|progress\w*|relapse\w*|recurr\w*|(disease|event|failure) free"
    r"|or death)\b"
)
A_LABEL, AN_OUTCOME = "an id, date or note", "named like an outcome"
MODEL_OUTPUT = "a setting or model output, not a measurement"
LATER = "named like a measurement made after baseline"
LABELLED_LATER = "labelled like a measurement made after baseline"
_NOT_OBSERVED = re.compile(
    r"\b(opt|optimal|true|truth|oracle|potential|counterfactual|recommend\w*|propensity|pscore|ipw|iptw"
    r"|wtp|horizon|seed)\b|^(y [01]|(cv )?fold)$|^predicted (?!(fev|fvc|dlco|risk|mortality))"
)
_LABEL = re.compile(
    r"\b(id|mrn|name|initials|date|dob|notes?|comments?|unnamed)\b|^(column \d+|index|row|mi miss)$|^redcap "
)


def spaced(name: str) -> str:
    return " ".join(name_words(name))


def category_named(name: str, categories: Sequence[str]) -> str | None:
    """The cost category that a user means. They may leave out the word "cost"."""
    same = [each for each in categories if spaced(each) == spaced(name)]
    same += [each for each in categories if {*name_words(each)} - {"cost", "costs"} == {*name_words(name)}]
    return same[0] if same else None


def candidates(role: str, columns: Sequence[str]) -> list[str]:
    """The columns whose names suggest the role, the likeliest first."""
    later = [column for column in columns if role == "entry_date" or not _BASELINE.search(spaced(column))]
    found = [column for pattern in _PATTERNS[role] for column in later if re.fullmatch(pattern, spaced(column))]
    return list(dict.fromkeys(found))


def family(role: str, columns: Sequence[str]) -> list[str]:
    """The largest family of columns for the role, such as cost_3m, cost_6m, …, in order of time."""
    found = [names for stem, names in families(columns).items() if re.fullmatch(_PATTERNS[role][0], stem)]
    return max((names for names in found if len(names) > 1), key=len, default=[])


def is_baseline_utility(column: str) -> bool:
    stem = _BASELINE.sub("", spaced(column)).strip().removesuffix(" 0")
    return bool(re.fullmatch(_PATTERNS["utility_columns"][0], stem))


def is_from_before(column: str) -> bool:
    """Whether the name says that the column was measured at baseline or earlier."""
    return bool(_BASELINE.search(spaced(column))) or is_baseline(column)


def labelled_as_baseline(label: str) -> bool:
    """Stricter than `is_from_before`, since 'Change from baseline' and 'Pain in the past week' are not."""
    return bool(_PLAINLY_BASELINE.search(spaced(label))) and not _LATER.search(spaced(label))


def cost_columns(columns: Sequence[str]) -> list[str]:
    """The columns that are plainly named as costs, at any time."""
    return [name for name in columns if _COST.search(spaced(name)) and not _NOT_A_COST.search(spaced(name))]


def counts_resources(column: str) -> bool:
    return bool(_RESOURCE.search(spaced(column))) and not is_from_before(column)


def names_money(column: str) -> bool:
    """Whether the name suggests an amount spent after baseline, without saying 'cost'."""
    return bool(_MONEY.search(spaced(column))) and not is_from_before(column)


def names_a_stratum(column: str) -> bool:
    """Sites and blocks are fixed before the arm is."""
    return bool(candidates("strata", [column]) or candidates("cluster", [column]))


def names_a_moment(column: str) -> bool:
    """Such as 'resp_time' or 't_response'; not how long something had lasted, nor an amount a day."""
    name = spaced(column)
    return bool(re.search(r"\b(time|tm|t|days?|dy|weeks?|wk|months?)\b", name)) and not re.search(
        r"\b(per|since|dur\w*)\b", name
    )


def names_a_usual_modifier(column: str) -> bool:
    return bool(
        re.search(r"marker|\b(gene|genotype|mutation|variant|subtype|stage|grade|severity)\b|^x \d+$", spaced(column))
    )


def names_qalys(heading: str) -> bool:
    """Not quality-adjusted days, weeks or months."""
    name = spaced(heading)
    return bool(re.search(_QALY, name)) and not re.search(
        r"(adjusted( life| survival)?|qalys? in) (day|week|month)", name
    )


def names_life_years(heading: str) -> bool:
    pattern = r"\blife ?(years?|yrs?|pres)|^ly[sg]?\b|\bsurv\w* (in )?(years?|yrs?)\b|\byears (alive|lived|of life)"
    return bool(re.search(pattern, spaced(heading)))


def names_a_loss(heading: str) -> bool:
    return bool(re.search(r"\b(loss(es)?|lost|decrement|shortfall)\b", spaced(heading)))


def says_cumulative(heading: str) -> bool:
    return bool(_CUMULATIVE.search(spaced(heading)))


def says_discounted(heading: str) -> bool:
    """By a word, by a rate as in 'QALYs (3.5%)', or as in 'dcost'."""
    name, has_rate = spaced(heading), re.search(r"\d ?(%|pct|percent)", heading, re.IGNORECASE)
    return bool(_DISCOUNTED.search(name) or has_rate or re.match(r"(d|disc) ?(cost|qaly)", name))


def names_another_endpoint(heading: str) -> bool:
    """Whether a time or an event is something other than death alone, such as progression."""
    return bool(_NOT_DEATH.search(spaced(heading)))


def scale_in(heading: str) -> str | None:
    """ "thousands" or "millions", as in 'Cost (£000)', 'cost_keur' or 'Cost ($m)'."""
    name, sign = spaced(heading), "[$£€¥]"
    if re.search(r"\b(thousands?|k|k(eur|usd|gbp|sek|chf)|tsd|teur|milliers)\b", name):
        return "thousands"
    in_millions = re.search(r"\b(millions?|mio|mn|m(eur|usd|gbp|sek))\b", name)
    return "millions" if in_millions or re.search(rf"{sign} ?m\b|\bm{sign}", heading, re.IGNORECASE) else None


def names_an_effect(columns: Sequence[str]) -> bool:
    return any(candidates(role, columns) or family(f"{role}_columns", columns) for role in ("effect", "utility"))


def protected(column: str) -> str | None:
    """Which characteristic that equality law protects the name stands for: "age", "sex" or "ethnicity"."""
    return next((kind for kind, pattern in _PROTECTED.items() if re.search(pattern, spaced(column))), None)


def suggests_later(name: str) -> bool:
    """Whether a column's name, or its label, says that it was measured or happened after baseline."""
    return not is_from_before(name) and bool(_LATER.search(spaced(name)) or _ON_TREATMENT.search(spaced(name)))


def why_not_covariate(column: str, label: str = "") -> str | None:
    """What the name, and the label that the file stores, say against using the column as a baseline covariate."""
    name = spaced(column)
    if _LABEL.search(name) or candidates("id", [column]):
        return A_LABEL
    if candidates("weights", [column]) or candidates("weights", [label]):
        return "named like a sampling weight"
    if _NOT_OBSERVED.search(name):
        return MODEL_OUTPUT
    if is_from_before(column) or is_from_before(label) or _HONEST.search(name):
        return None
    if _OUTCOME.search(name) or _ADAM_OUTCOME.fullmatch(column):
        return AN_OUTCOME
    if counts_resources(column):
        return "named like a use of resources"
    if suggests_later(column):
        return LATER
    if label and not _HONEST.search(spaced(label)) and (suggests_later(label) or _OUTCOME_LABEL.search(spaced(label))):
        return f"{LABELLED_LATER}: {label[:60]}"
    return None
