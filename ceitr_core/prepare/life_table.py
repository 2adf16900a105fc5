"""Life tables, read as their publishers lay them out, into yearly probabilities of death by age and sex.

The header is the first row with a cell for age. The sexes may be columns, blocks side by side under a title, or rows.
The measure may be a probability (qx), a rate (mx) or survivors (lx), for single years or for bands of age.
"""

import re

import numpy as np
import pandas as pd

from ceitr_core.columns.codings import FEMALE, MALE
from ceitr_core.common import Array, ChoiceNeeded, InputError
from ceitr_core.files.cells import as_text, words
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.reading import open_file
from ceitr_core.files.table import Table, quoted

_SEXES = {"male": MALE - {"m"}, "female": FEMALE - {"f", "w"}}
_MEASURES = {
    "probability": re.compile(r"^(n ?|\d+ )?q ?x?\b|\bn?qx\b|probab|chance"),
    "rate": re.compile(r"^(n ?|\d+ )?m ?x\b|\bn?mx\b|\brates?\b|hazard"),
    "survivors": re.compile(r"\bl ?x\b|surviv|\blives\b"),
}
_INDICATORS = ("rate", "probability", "survivors")  # of bands, only a rate says anything of the last, open one
_SEX_COLUMNS, _VALUE = ("sex", "gender"), r"(fact |display )?value( numeric)?|numeric"
_MOST_INDICATORS, _INDICATED = 20, "indicator: "
_OLDEST = 100
_FIX = "Give the probability of dying (qx), such as 0.012, or the death rate (mx)."


def read_life_table(files: DataFiles) -> list[tuple[float | None, ...]]:
    """Rows of age, and the probability of dying within a year for men and for women; None for an absent sex."""
    source = files.life_table
    table = files.read(source, "life_table")
    table, titles = _under_header(_with_dimensions_named(table))
    if years := [column for column in table.columns if _words(column) in ("year", "period")]:
        picked = None if isinstance(source, pd.DataFrame | Table) or table.sheets else open_file(source).sheet
        table = _one_year(table, years[0], picked)
    table, titles = _one_indicator(table, titles)
    found = {sex: _yearly(*columns) for sex in _SEXES if (columns := _of_sex(table, titles, sex))}
    if not found:
        raise InputError(
            f"{table.name} has no mortality for males or females (--life-table). It needs one or both, such as in the "
            f"columns 'age', 'male' and 'female'. It has {quoted(table.columns, 10)}."
        )
    ages, *others = (ages for ages, _ in found.values())
    if others and not np.array_equal(ages, others[0]):
        raise InputError(f"{table.name} gives men and women different ages (--life-table). Give both the same.")
    chances = (found[sex][1].tolist() if sex in found else [None] * len(ages) for sex in _SEXES)
    return list(zip(ages.tolist(), *chances, strict=True))


def _words(cell: object) -> str:
    return " ".join(words(str(cell).partition(" (column ")[0]))


def _is_age(cell: object) -> bool:
    return bool(re.fullmatch(r"(exact )?age( ?(x|in|years?|groups?|bands?|interval|start))*|x", _words(cell)))


def _with_dimensions_named(table: Table) -> Table:
    """WHO's full export has columns 'Dim1' and 'Dim2', and says in 'Dim1 type' that the first is the sex."""
    kinds = {column: f"{column} type" for column in table.columns if f"{column} type" in table.columns}
    names = {column: texts[0] for column, kind in kinds.items() if len(texts := table.text(kind)[1]) == 1}
    return table.with_frame(table.frame.rename(columns=names)) if names else table


def _under_header(table: Table) -> tuple[Table, dict[str, str]]:
    """The table under its header row, and for each column the titles above its block."""
    if any(map(_is_age, table.columns)):
        return table, dict.fromkeys(table.columns, "")
    cells = [[as_text(cell) or "" for cell in row] for row in table.frame.head(60).to_numpy()]
    header = next((place for place, row in enumerate(cells) if any(map(_is_age, row))), None)
    if header is None:
        raise InputError(f"{table.name} needs the columns 'age', 'male' and 'female' (--life-table).")
    names, titles, start = [], {}, 0
    for place, name in enumerate(cells[header]):
        names.append(f"{name} (column {place + 1})" if name in names or not name else name)
        start = place if _is_age(name) else start
        # The nearest title to its left names a column's sex. The others are about the whole table.
        nearest = [next(filter(None, row[start : place + 1][::-1]), "") for row in cells[:header]]
        titles[names[-1]] = "\n".join([*(" ".join(row) for row in cells[:header]), *nearest])
    return table.with_frame(table.frame.iloc[header + 1 :].set_axis(names, axis=1)), titles


def _one_year(table: Table, column: str, picked: str | None) -> Table:
    codes, years = table.text(column)
    if picked in years:
        return table.take(codes == years.index(picked))
    if len(years) > 1:
        latest = sorted(years, reverse=True)
        raise ChoiceNeeded(
            f"{table.name} has the years {quoted(latest)}. Choose one with its name after the file's, as in "
            f"--life-table '{table.name[1:-1]}#{latest[0]}'.",
            "life_table",
            latest,
        )
    return table


def _one_indicator(table: Table, titles: dict[str, str]) -> tuple[Table, dict[str, str]]:
    """WHO names the measure in a column, and may stack several. The rows of one are kept, with it as their title."""
    for column in table.columns:
        codes, texts = table.text(column)
        if len(texts) <= _MOST_INDICATORS and (named := [text for text in texts if _indicator(text)]):
            best = min(named, key=lambda text: _INDICATORS.index(_indicator(text)))
            table = table.take(codes == texts.index(best))
            return table, {name: f"{title}\n{_INDICATED}{_indicator(best)}" for name, title in titles.items()}
        if _words(column) in ("indicator", "measure") and not _is_age(column):
            raise InputError(f"Column '{column}' of {table.name} has {quoted(texts, 3)} (--life-table). {_FIX}")
    return table, titles


def _indicator(text: str) -> str:
    """By its symbol, if it starts with one: 'nLx - person-years lived' and 'ex - expectation of life' are neither."""
    if symbol := re.match(r"n?([a-zA-Z])x\b", text):
        return {"q": "probability", "m": "rate", "M": "rate", "l": "survivors"}.get(symbol[1], "")
    return _measure(text) or "" if re.search(r"death|dying|mortality|alive|surviv", text.casefold()) else ""


def _sex_in(text: str) -> str | None:
    named = [sex for sex, names in _SEXES.items() if names & set(words(text))]
    return named[0] if len(named) == 1 else None


def _of_sex(table: Table, titles: dict[str, str], sex: str) -> tuple[Table, str, str, str] | None:
    """One sex's rows, its column of ages, its column of mortality, and the titles above that."""
    columns = [column for column in table.columns if not _is_age(column)]
    by_row = next((column for column in columns if _words(column) in _SEX_COLUMNS), None)
    if by_row:
        own = table.mapped(by_row, lambda text: text.casefold() in (MALE if sex == "male" else FEMALE), False)
        if not own.any():
            return None
        values = [c for c in columns if _INDICATED in titles[c] and re.fullmatch(_VALUE, _words(c))]
        table, fitting = (
            table.take(own),
            sorted(values, key=lambda name: "numeric" not in name.casefold())[:1] or list(filter(_measure, columns)),
        )
    else:
        fitting = [c for c in columns if _sex_in(c) == sex or _words(c) == sex[0]] or [
            c
            for c in columns
            if _measure(c) and next(filter(None, map(_sex_in, titles[c].split("\n")[::-1])), None) == sex
        ]
    if not fitting:
        return None
    column = min(fitting, key=lambda name: [*_MEASURES, None].index(_measure(name)))
    ages = [name for name in table.columns[: table.columns.index(column)] if _is_age(name)]
    return table, ages[-1] if ages else next(filter(_is_age, table.columns)), column, titles[column]


def _measure(name: str) -> str | None:
    if name.startswith("L"):  # Lx is years lived, and lx is survivors
        name = re.sub(r"^L ?\(?x", "", name)
    return next((measure for measure, pattern in _MEASURES.items() if pattern.search(_words(name))), None)


def _yearly(table: Table, age_column: str, column: str, title: str) -> tuple[Array, Array]:
    """Each row's first age, and its probability of dying within a year."""
    ages = table.mapped(age_column, _first_age, np.nan)
    if np.isnan(ages).all():
        raise InputError(f"Column '{age_column}' of {table.name} holds no ages (--life-table).")
    table, ages = table.take(~np.isnan(ages)), ages[~np.isnan(ages)]  # the rest are footnotes
    if _INDICATED in title:  # WHO lists its bands in any order
        table, ages = table.with_frame(table.frame.iloc[np.argsort(ages, kind="stable")]), np.sort(ages)
    table.refuse(age_column, ~(np.diff(ages, prepend=-1) > 0), "does not rise", "Give one row for each age.")
    values = table.numbers(column)
    if per := re.search(r"per (10+)\b", re.sub(r"(?<=\d)[ ,]0", "0", f"{column} {title}".lower())):
        values = values / (1 if _measure(column) == "survivors" else int(per[1]))
    kept = (ages < 100) | (values > 0)  # at the highest ages, nobody may have been at risk
    table, ages, values = table.take(kept), ages[kept], values[kept]
    measure = title.partition(_INDICATED)[2] or _measure(column) or (_measure(title) == "rate" and "rate") or ""
    highest = {"survivors": np.inf, "rate": 10.0}.get(measure, 1.0)
    table.refuse(column, ~((values >= 0) & (values <= highest)), "is blank or not between 0 and 1", _FIX)
    if measure != "survivors" and values[-1] < values[len(values) // 2]:
        raise InputError(f"Column '{column}' of {table.name} falls with age, like survival. {_FIX}")
    if measure == "rate":
        return ages, -np.expm1(-values)
    if measure == "survivors":
        alive = np.flatnonzero(values[:-1] > 0)
        return ages[alive], 1 - (values[alive + 1] / values[alive]) ** (1 / np.diff(ages)[alive])
    return _within_a_year(ages, values)


def _first_age(text: str) -> float:
    """Of '65', '65-69', '100+' or '<1'."""
    if re.fullmatch(r"(<|&lt;|under) ?\d+( years?)?", text, re.IGNORECASE):
        return 0.0
    found = re.fullmatch(
        r"(\d+(?:\.\d+)?) ?(\+|[-–] ?\d+|to \d+|and (?:over|older|above))?( years?)?", text, re.IGNORECASE
    )
    return float(found[1]) if found else np.nan


def _within_a_year(ages: Array, probabilities: Array) -> tuple[Array, Array]:
    """Probabilities for bands of age become yearly ones, by a smooth curve through the cumulative hazard.

    A table may instead give the yearly probability at every fifth age. Human mortality from 60 to 85 tells which: the
    yearly hazard is near `0.06 exp(0.1 (age − 80))` everywhere, and a five-year one is five times that.
    """
    widths = np.append(np.diff(ages), 1.0)
    old = (ages >= 60) & (ages <= 85) & (widths > 1) & (probabilities > 0) & (probabilities < 1)
    if not old.any():
        return ages, probabilities
    multiple = -np.log1p(-probabilities[old]) / (0.06 * np.exp(0.1 * (ages[old] + widths[old] / 2 - 80)))
    if np.mean(np.log(multiple) - np.log(widths[old]) / 2) < 0:
        return ages, probabilities
    from scipy.interpolate import PchipInterpolator  # slow to load, and seldom needed

    hazards = -np.log1p(-np.minimum(probabilities[:-1], 1 - 1e-9))
    single_years = np.arange(ages[0], ages[-1] + 0.5)
    cumulative = PchipInterpolator(ages, np.append(0.0, np.cumsum(hazards)))(single_years)
    yearly, later = np.diff(cumulative), np.arange(1, _OLDEST - single_years[-1] + 2)
    # The last band is open, so it gives no figure. The hazard goes on rising as it did over the ten years before it.
    growth = np.clip(yearly[-1] / max(yearly[-11:][0], 1e-9), 1, 3) ** 0.1
    return np.append(single_years[:-1], single_years[-2] + later), -np.expm1(
        -np.append(yearly, yearly[-1] * growth**later)
    )
