"""Value labels and codes for missing, which Stata, SPSS, SAS and R files all describe in the same way."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.common import Notice, counted
from ceitr_core.files.cells import as_text
from ceitr_core.files.frames import numbered
from ceitr_core.files.request import Request
from ceitr_core.files.table import Table, quoted

# Matched at the start of a label, so that "No missing doses" is a real value.
_MEANS_MISSING = re.compile(
    r"[\W\d]*(?:(?:item|system|user|value|data|patient|participant|schedule|question)\W+)?"
    r"(?:missing|refus(?:ed|al)|declined|unknown|unanswered|unavailable|inapplicable|skipped|blank|prefer(?:red)? not"
    r"|(?:do|does|did) ?n[o'’]?t (?:know|answer|apply|remember|respond)|no (?:answer|response|data|information|reply)"
    r"|non.?response|not (?:applicable|answered|asked|known|recorded|reported|stated|available|done|collected"
    r"|assessed|measured|given|specified|ascertained|obtained|provided|completed)|(?:n/?a|n/?k|dk)\W*$"
    r"|keine angabe|wei(?:ß|ss) nicht|unbekannt|fehlend|manquant|ne sait pas|inconnu|no sabe|desconocido|onbekend)\b",
    re.IGNORECASE,
)


@dataclass
class Variable:
    """A column, with what its file says about it.

    Attributes:
        label: Its description.
        value_labels: The label of each code.
        declared_missing: How many cells the file declares to be missing. They are already blank in `values`.
    """

    name: str
    values: pd.Series
    label: str | None = None
    unit: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    declared_missing: int = 0

    def declare_missing(self, low: Any, high: Any) -> None:
        """Blank the values from `low` to `high`."""
        missing = (self.values.eq(low) if low == high else self.values.between(low, high)).fillna(False)
        self.declared_missing += int(missing.sum())
        self.values = self.values.mask(missing)


def table_of(
    variables: Sequence[Variable], request: Request, notices: Sequence[Notice] = (), sheets: Sequence[str] = ()
) -> Table:
    """Categories take their labels; measurements stay numbers."""
    columns, codes, blanked, kept = [], {}, [], []
    odd_codes: dict[str, list[float]] = {}
    for variable in variables:
        values = variable.values
        labels = {code: label for code, label in variable.value_labels.items() if label.strip() and pd.notna(code)}
        if labels and _is_category(values, labels):
            values = _with_labels(values, labels)
            codes[variable.name] = {str(as_text(code)): label for code, label in labels.items()}
        elif labels:
            for code, label in labels.items():
                found = values.isin([code])
                if not found.any():
                    continue
                where = f"{as_text(code)} ({quoted([label])}) in '{variable.name}', {counted(int(found.sum()), 'cell')}"
                if _MEANS_MISSING.match(label):
                    values = values.mask(found)
                    blanked.append(where)
                elif _stands_apart(code, values[~values.isin(list(labels))].dropna()):
                    kept.append(where)
                    odd_codes.setdefault(variable.name, []).append(float(code))
        columns.append(values.rename(variable.name))
    declared = [f"{counted(v.declared_missing, 'cell')} of '{v.name}'" for v in variables if v.declared_missing]
    findings = {
        "declared_missing": (declared, "Values that {} declares to be missing were read as blank"),
        "labelled_missing": (blanked, "Values that {} labels as missing were read as blank"),
        "labelled_number": (kept, "Labelled values in {} lie far from the rest"),
    }
    notices = list(notices)
    for code, (places, sentence) in findings.items():
        if places:
            more = f"; and {len(places) - 20:,} more" if len(places) > 20 else ""
            notices.append(Notice(code, f"{sentence.format(request.name)}: {'; '.join(places[:20])}{more}."))
    return Table(
        numbered(pd.concat(columns, axis=1) if columns else pd.DataFrame()),
        request.name,
        request.decimal,
        codes=codes,
        labels={v.name: v.label.strip() for v in variables if v.label and v.label.strip()},
        units={v.name: v.unit for v in variables if v.unit},
        notices=tuple(notices),
        sheets=tuple(sheets),
        odd_codes=odd_codes,
    )


def _is_category(values: pd.Series, labels: Mapping[Any, str]) -> bool:
    """Whether the labels name the values, rather than remark on a few of them, as '84 or over' does."""
    if not pd.api.types.is_numeric_dtype(values):
        return not pd.api.types.is_datetime64_any_dtype(values)
    present = set(values.dropna().unique())
    if present <= {0, 1}:
        return bool(present & set(labels))  # a label on either may be all that says which arm is which
    real = present - {code for code, label in labels.items() if _MEANS_MISSING.match(label)}
    named = real & set(labels)
    return bool(named) and (len(real) <= 2 or len(named) > len(real) / 2)


def _with_labels(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    places, codes = pd.factorize(values)
    texts = np.array([*(labels.get(code, as_text(code)) for code in codes), None], dtype=object)
    return pd.Series(texts[places], index=values.index)


def _stands_apart(code: Any, others: pd.Series) -> bool:
    """Whether a labelled number looks like a code: the only negative, or far beyond the other values."""
    if others.empty or not pd.api.types.is_numeric_dtype(others):
        return False
    low, high = others.min(), others.max()
    return bool(code < 0 <= low or code > high + (high - low) / 2 or (code < 0 and code < low - (high - low)))
