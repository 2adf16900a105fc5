"""Reading a rule or a subgroup that the user wrote. It is parsed, and never run as code.

    rule       = clause {";" clause}
    clause     = [ARM "if"] criteria
    criteria   = all {"or" all}
    all        = one {"and" one}
    one        = "not" one | "(" criteria ")" | COLUMN [("=" | "!=" | "<" | "<=" | ">" | ">=") VALUE]

"&" and "|" stand for "and" and "or". A column or an arm may go by its label.

Criteria are true (1), false (0) or, for want of a value, unknown (½). `and` takes the least and `or` the most, so a
blank matters only where it could change the answer.
"""

import operator
import re
from collections.abc import Callable

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.codings import NO, YES
from ceitr_core.common import Array, InputError
from ceitr_core.files.cells import as_number, same_value, value_key
from ceitr_core.files.table import quoted
from ceitr_core.settings import Settings

_UNKNOWN = 0.5
_LONGEST, _DEEPEST = 2000, 20
_COMPARISONS: dict[str, Callable[[Array, float], Array]] = {
    **dict.fromkeys(("=", "=="), operator.eq),
    **dict.fromkeys(("!=", "<>", "≠"), operator.ne),
    **dict.fromkeys(("<=", "≤"), operator.le),
    **dict.fromkeys((">=", "≥"), operator.ge),
    "<": operator.lt,
    ">": operator.gt,
}
_MARKS = {"(", ")", ";", "and", "or", "not", "if", *_COMPARISONS}
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`|[=!<>]=|<>|&&?|\|\|?|[();=<>≤≥≠]|[^\s();=<>≤≥≠!&|]+|\S""")
_SYMBOLS = {"&": "and", "&&": "and", "|": "or", "||": "or"}
_UNIT = re.compile(r"\s*\([^()]*\)$")


def as_written(text: str) -> str:
    """A name or a level, in quotes if the parser needs them."""
    if re.fullmatch(r"[\w.-]+", text) and text.casefold() not in _MARKS:
        return text
    mark = next((mark for mark in "\"'`" if mark not in text), '"')
    return f"{mark}{text}{mark}"


def arms_given(
    text: str, cohort: Cohort, settings: Settings, values: Array | None = None
) -> tuple[Array, Array, set[str]]:
    """Each patient's arm, whom a blank held back, and the covariates that were asked about.

    The arm is that of the first clause that the patient meets, or else the reference. The patients are the
    study's, unless other `values` of its covariates are given.
    """
    parser = _Parser(text, cohort, settings, "own-rule", values)
    arm, settled, undecided = np.zeros(len(parser.values), dtype=int), *np.zeros((2, len(parser.values)), dtype=bool)
    while True:
        given, truth = parser.arm(), parser.criteria(0)
        undecided |= ~settled & (truth == _UNKNOWN)
        arm[~settled & (truth == 1)] = given
        settled |= truth == 1
        if not parser.takes(";") or not parser.tokens:
            break
    parser.end()
    return arm, undecided, parser.used


def members(text: str, cohort: Cohort, settings: Settings, option: str = "subgroup") -> tuple[Array, Array, set[str]]:
    """Who meets a subgroup's criteria, whom a blank held back, and the covariates that were asked about."""
    parser = _Parser(text, cohort, settings, option)
    truth = parser.criteria(0)
    parser.end()
    return truth == 1, truth == _UNKNOWN, parser.used


def _tokens(text: str, known: list[str]) -> list[str]:
    """A known name that holds a bracket or an ampersand, such as 'Age (years)' or 'A&E', is one token."""
    marked = sorted((name for name in known if re.search(r"\w.*[()&|]", name)), key=len, reverse=True)
    whole = "".join(rf"(?<!\w){re.escape(name)}(?!\w)|" for name in marked)
    return [_SYMBOLS.get(token, token) for token in re.findall(whole + _TOKEN.pattern, text, re.IGNORECASE)]


class _Parser:
    def __init__(self, text: str, cohort: Cohort, settings: Settings, option: str, values: Array | None = None) -> None:
        self.text, self.cohort, self.option, self.used = text, cohort, option, set[str]()
        self.values = cohort.covariates.values if values is None else values
        self.labels, self.arm_labels = cohort.labels_with(settings.label), dict(settings.arm_label)
        known = [*cohort.covariates.names, *cohort.arm_labels, *self.labels.values(), *self.arm_labels.values()]
        self.tokens = _tokens(text[:_LONGEST], known + [level for each in cohort.covariates.levels for level in each])
        if len(text) > _LONGEST:
            raise self.error(f"it is over {_LONGEST:,} characters")

    def error(self, problem: str, fix: str = "Write it like: age >= 65 and (sex = F or egfr < 60).") -> InputError:
        what = "subgroup" if self.option == "subgroup" else "rule"
        return InputError(f"In the {what} {quoted([self.text])} (--{self.option}), {problem}. {fix}")

    def end(self) -> None:
        if self.tokens:
            raise self.error(f"expected 'and' or 'or' before '{self.tokens[0]}'")

    def takes(self, mark: str) -> bool:
        found = bool(self.tokens) and self.tokens[0].casefold() == mark
        self.tokens = self.tokens[found:]
        return found

    def words(self, wanted: str) -> str:
        """A name or a value: all up to the next mark."""
        words = []
        while self.tokens and self.tokens[0].casefold() not in _MARKS:
            word = self.tokens.pop(0)
            words.append(word[1:-1] if len(word) > 1 and word[0] == word[-1] and word[0] in "\"'`" else word)
        if not words:
            raise self.error(f"expected {wanted} " + (f"before '{self.tokens[0]}'" if self.tokens else "at the end"))
        return " ".join(words)

    def arm(self) -> int:
        labels = self.cohort.arm_labels
        if next((token for token in map(str.casefold, self.tokens) if token in _MARKS), "") != "if":
            if len(labels) > 2:
                raise self.error("no arm is named", f"Write it like: {as_written(labels[1])} if age >= 65; ...")
            return 1
        name = self.words("an arm")
        self.takes("if")
        places = [place for place, label in enumerate(labels) if same_value(label, name)]
        places += [place for place, label in enumerate(labels) if same_value(self.arm_labels.get(label, label), name)]
        if not places and not (len(labels) == 2 and name.casefold() == "treat"):
            raise self.error(f"'{name}' is not an arm", f"The arms are {quoted(labels, len(labels))}.")
        return places[0] if places else 1

    def criteria(self, depth: int) -> Array:
        truth = self._all(depth)
        while self.takes("or"):
            truth = np.maximum(truth, self._all(depth))
        return truth

    def _all(self, depth: int) -> Array:
        truth = self._one(depth)
        while self.takes("and"):
            truth = np.minimum(truth, self._one(depth))
        return truth

    def _one(self, depth: int) -> Array:
        if depth > _DEEPEST:
            raise self.error("the brackets go too deep")
        if self.takes("not"):
            return 1 - self._one(depth + 1)
        if self.takes("("):
            truth = self.criteria(depth + 1)
            if not self.takes(")"):
                raise self.error("a bracket is not closed")
            return truth
        index = self._covariate(self.words("a column"))
        self.used.add(self.cohort.covariates.names[index])
        values = self.values[:, index]
        sign = self.tokens.pop(0) if self.tokens and self.tokens[0] in _COMPARISONS else ""
        value = self._value(index, sign, self.words("a value") if sign else "yes")
        return np.where(np.isnan(values), _UNKNOWN, _COMPARISONS[sign or "="](values, value))

    def _covariate(self, name: str) -> int:
        names = self.cohort.covariates.names
        for spelled in (str, str.casefold):
            if spelled(name) in [*map(spelled, names)]:
                return [*map(spelled, names)].index(spelled(name))
        labels = [self.labels.get(each) or each.replace("_", " ") for each in names]
        for shown in (labels, [_UNIT.sub("", label) for label in labels]):
            if len(places := [place for place, label in enumerate(shown) if label.casefold() == name.casefold()]) == 1:
                return places[0]
        fix = f"The covariates are {quoted([name for name in names if name[0] != '('], 30) or 'none'}."
        if name in self.cohort.unused_columns:
            fix = "If it was known before treatment, add it to --covariates."
            fix = "If it was known at the review, add it to --review-covariates." if self.option == "stop-if" else fix
        raise self.error(f"'{name}' is not a covariate", fix)

    def _value(self, index: int, sign: str, text: str) -> float:
        """A number, or the code of a level. A column alone asks for its 'yes'."""
        covariates = self.cohort.covariates
        name = covariates.names[index]
        levels = covariates.levels[index]
        values = covariates.values[:, index]
        if not levels and not np.isin(values[~np.isnan(values)], (0, 1)).all():
            if (number := as_number(text, ".")) is None:
                raise self.error(f"'{name}' holds numbers, and must be compared with one")
            return number
        if not levels and (number := as_number(text, ".")) is not None:
            return number
        levels = levels or ("0", "1")
        if _COMPARISONS[sign or "="] not in (operator.eq, operator.ne):
            raise self.error(f"'{name}' holds categories, which have no order", "Compare it with = or !=.")
        alike = next((kind for kind in (YES, NO) if value_key(text) in kind), set())
        places = [place for place, level in enumerate(levels) if same_value(level, text)]
        places += [place for place, level in enumerate(levels) if value_key(level) in alike and len(levels) == 2]
        if not places:
            raise self.error(f"'{name}' has no value '{text}'", f"Compare it with one of {quoted(levels, 20)}.")
        return places[0]
