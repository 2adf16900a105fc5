"""One cost from several columns: categories that add up, and counts of resources times their unit costs."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import Roles
from ceitr_core.columns.visits import Visit, families, is_baseline, name_words, visit_in
from ceitr_core.common import Answer, Array, ChoiceNeeded, InputError
from ceitr_core.files.table import quoted
from ceitr_core.prepare.tables_and_roles import Sheets

SUMMED = "cost in all"
"""The added column's name, followed by the visit if there are several."""

_TOTAL = re.compile(r"\b(total|tot|all|overall|sum|tc)\b|^totcosts?\b|^totalcosts?\b")
_PLAIN = re.compile(r"((total|tot) ?)?costs?")
# Words that mark another version of the same money, which must not be added to it.
_VERSION = re.compile(
    r"\b(disc\w*|undisc\w*|log|ln|sqrt|adj\w*|infl\w*|imp\w*|raw|net|gross|societal|soc|nhs|payer|perspective|per|unit"
    r"|mean|avg|annual|cum\w*|old|new|orig\w*|alt\w*|usd|gbp|eur|low|high|min|max|sens\w*|scenario)\b"
)
_CATEGORY = re.compile(
    r"\b(gp|doctor|nurs|hosp|inpat|outpat|ip\b|op\b|ward|icu|emerg|drug|med|pharm|rx|prim|second|communit|social|home"
    r"|care|interv|treat|therap|surg|proced|device|test|lab|imag|diagn|travel|transport|product|staff|equip|other)"
)
_SPENDING = re.compile(r"spend|expen(se|dit)|\bcharges?\b")
_A_TIME = re.compile(r"last ?(year|yr)|\b(trial|study|fu|follow ?up|post|after|during)\b")
_COPIES = 0.995
_MANY_BLANKS = 0.1
_INFLATION = 1.25  # the most that one item's price differs between visits


class Item(NamedTuple):
    """A column that goes into the cost: its category, the price of one unit, and the visit that it is for."""

    category: str
    price: float
    visit: Visit | None

    @property
    def is_baseline(self) -> bool:
        return self.visit is not None and self.visit.number == 0


Priced = Mapping[str, Item]


def named_costs(roles: Roles) -> list[str]:
    """The cost columns as they came, not those that were worked out from others."""
    return [name for name in (roles.cost, *(roles.cost_columns or ())) if name and not name.startswith(SUMMED)]


def money_columns(roles: Roles, priced: Priced) -> list[str]:
    """Those, and the parts that are amounts rather than counts."""
    parts = [column for column in priced if column in (roles.cost_parts or ()) and not column.startswith(SUMMED)]
    return [*parts, *named_costs(roles)]


def count_columns(roles: Roles, priced: Priced) -> list[str]:
    """The resources that the unit costs put a price on."""
    return [column for column in priced if column not in (roles.cost_parts or ())]


def priced_columns(roles: Roles, columns: Sequence[str]) -> dict[str, Item]:
    parts = roles.cost_parts or ()
    stems = {column: stem for stem, members in families(parts).items() if len(members) > 1 for column in members}
    priced = {column: Item(stems.get(column, column), 1.0, visit_in(column)) for column in parts}
    if not roles.unit_costs:
        return priced
    by_visit, by_spelling = families(columns), defaultdict(list)
    named_singly: dict[str, Item] = {}
    for column in columns:
        by_spelling[_spelling(column)].append(column)
    for item, price in roles.unit_costs:
        if same := by_spelling.get(_spelling(item)):
            named_singly |= dict.fromkeys([item] if item in same else same, Item(item, price, visit_in(item)))
        elif family := by_visit.get(vocabulary.spaced(item)):
            priced |= {column: Item(item, price, visit_in(column)) for column in family}
        else:
            raise InputError(
                f"The unit costs price '{item}', but there is no such column of counts. Correct or remove that "
                f"item (--unit-costs). The columns are {quoted(columns, 15)}."
            )
    return priced | _with_true_visits(named_singly)


def _spelling(name: str) -> tuple[str, ...]:
    """Letter case and separators aside. Signs count: 'stay <3 days' is not 'stay >3 days'."""
    return *name_words(name), *re.findall(r"[<>≤≥=+%]", name)


def _with_true_visits(items: dict[str, Item]) -> dict[str, Item]:
    """A number in a priced item's name is a visit only if the item recurs, at about the same price."""
    recurring = set()
    for members in families(list(items)).values():
        prices = [items[column].price for column in members]
        if len(members) > 1 and max(prices) <= _INFLATION * min(prices):
            recurring.update(members)
    return {
        column: item
        if column in recurring or (item.is_baseline and not re.search(r"\d", column))
        else item._replace(visit=None)
        for column, item in items.items()
    }


def add_up_costs(sheets: Sheets) -> None:
    """Guess the parts of the cost if need be, and add their sum: one column, or one for each visit."""
    if sheets.roles.cost_parts:
        sheets.set(cost_parts=sheets.spelled(sheets.roles.cost_parts, "cost_parts"))
    if sheets.roles.cost_parts is None and not named_costs(sheets.roles):
        _guess_parts(sheets)
    priced = priced_columns(sheets.roles, sheets.columns)
    if not priced:
        return
    if not named_costs(sheets.roles):
        _settle_blank_parts(sheets, priced)
    # The parts are added in the table with the most rows; a one-off cost elsewhere would repeat in each of them.
    position = max(map(sheets.position, priced), key=lambda index: len(sheets.tables[index]))
    sums = {
        name: _sum(sheets, position, {c: priced[c] for c in members})
        for name, members in parts_by_visit(priced).items()
    }
    if chosen := named_costs(sheets.roles):
        _check_total(sheets, sheets.spelled(chosen, "cost"), position, sums)
        return
    sheets.add(position, sums)
    later = [name for name in sums if not is_baseline(name)]
    if not later:
        raise InputError(f"{quoted(priced)} are costs at baseline. Name later ones too (--cost-parts).")
    sheets.set(cost=later[0] if len(later) == 1 else None, cost_columns=None if len(later) == 1 else later)
    categories = dict.fromkeys(item.category for item in priced.values())
    how = ", with counts at their unit costs" * bool(sheets.roles.unit_costs)
    sheets.note("costs_added", f"The cost is the sum of {quoted(categories, 12)}{how}.")


def parts_by_visit(priced: Priced) -> dict[str, list[str]]:
    """The columns that go into each added column, in order of time. A one-off cost joins the first period."""
    visits = {column: item.visit for column, item in priced.items() if item.visit}
    later = [visit.stem for visit in visits.values() if visit.number]
    recurring = len(set(later)) < len(later)
    groups: dict[str, list[str]] = defaultdict(list)
    for column in sorted(visits, key=lambda name: visits[name].order):
        if recurring or priced[column].is_baseline:
            groups[f"{SUMMED} {visits[column].when}"].append(column)
    if rest := [column for column in priced if not any(column in members for members in groups.values())]:
        groups[next((name for name in groups if not is_baseline(name)), SUMMED)] += rest
    return groups


def _sum(sheets: Sheets, position: int, priced: Priced) -> Array:
    total = np.zeros(len(sheets.tables[position]))
    for column, (_, price, _) in priced.items():
        table, own = sheets.table(column), sheets.position(column)
        if own != position and np.bincount(sheets.patients().files[position].patient + 1)[1:].max() > 1:
            raise InputError(f"Column '{column}' must be in {sheets.tables[position].name}, with the other costs.")
        total = total + price * sheets.in_rows_of(position, table.numbers(column), own)
    return total


def _settle_blank_parts(sheets: Sheets, priced: Priced) -> None:
    """A blank beside recorded parts is missing, unless it is how the file writes that nothing was used."""
    blank: dict[str, Array] = {}
    for members in (visits := parts_by_visit(priced)).values():
        for column in members:
            table = sheets.table(column)
            others = [table.blank(other) for other in members if other != column and other in table.columns]
            blank[column] = table.blank(column) & ~np.all(others or len(visits) > 1, axis=0)
    if not (blank := {column: rows for column, rows in blank.items() if rows.any()}):
        return
    if sheets.roles.blank_costs == "zero":
        for column, rows in blank.items():
            cells = sheets.table(column).frame[column].astype(object)
            sheets.add(sheets.position(column), {column: cells.mask(rows, 0.0).to_numpy()})
        sheets.note("blank_costs_zero", f"A blank in {quoted(blank)} counts as zero.")
        return
    never_zero = [
        column
        for column, rows in blank.items()
        if rows.mean() >= _MANY_BLANKS and not (sheets.table(column).numbers(column) == 0).any()
    ]
    if never_zero and sheets.roles.blank_costs is None:
        sheets.ask(
            "blank_or_zero",
            f"{quoted(never_zero)} has many blanks and no zeros. Does a blank mean that nothing was used "
            "(--blank-costs zero), or that the cost is unknown (--blank-costs missing)?",
            Answer("Nothing was used", blank_costs="zero"),
            Answer("The cost is unknown", blank_costs="missing"),
        )
    else:
        sheets.note("cost_part_blank", f"A blank in {quoted(blank)} makes the whole cost missing.")


def _check_total(sheets: Sheets, totals: Sequence[str], position: int, sums: Mapping[str, Array]) -> None:
    """With both a total and its parts, the total is the cost and the parts are only its categories."""
    later = [values for name, values in sums.items() if not is_baseline(name)]
    whole = sum(sheets.in_rows_of(position, sheets.table(c).numbers(c), sheets.position(c)) for c in totals)
    if not _adds_up(np.asarray(whole), later):
        raise InputError(
            f"The cost in {quoted(totals)} is not the sum of --cost-parts and --unit-costs. Name either the total "
            "or its parts; if it is one of the parts, list it among them."
        )


def _adds_up(total: Array, parts: Sequence[Array]) -> bool:
    gap = np.abs(total - np.sum(parts, axis=0))
    known = ~np.isnan(gap)
    # Each part may be rounded apart from the total, but costs in thousands are not rounded to the nearest one.
    rounding = min(1 + len(parts) / 2, 0.005 * np.abs(total[known]).mean()) if known.any() else 0.0
    return bool(known.any() and np.mean(gap[known] <= rounding) >= 0.95)


def _guess_parts(sheets: Sheets) -> None:
    """Where several columns hold costs: take their total if there is one, add them if they are categories, or ask."""
    counts = priced_columns(sheets.roles, sheets.columns)
    named = _money_columns(sheets, [column for column in sheets.free if column not in counts])
    later = [column for column in named if not vocabulary.is_from_before(column)]
    # A kind of cost is one column, or a column for each visit.
    kinds = {stem: members for stem, members in families(later).items() if len(members) > 1}
    kinds |= {vocabulary.spaced(c): [c] for c in later if not any(c in members for members in kinds.values())}
    if counts and later:
        raise ChoiceNeeded(
            f"Should {quoted(later)} be added to the priced counts? Name those that should with --cost-parts, or "
            "use --cost-parts '' for none.",
            "cost_parts",
            later,
        )
    if len(kinds) < 2:
        return
    position = max(map(sheets.position, later), key=lambda index: len(sheets.tables[index]))
    amounts = {kind: _row_totals(sheets, position, members) for kind, members in kinds.items()}
    total, parts = _total_among(kinds, amounts)
    if total is not None:
        _use_total(sheets, kinds, total, parts)
    elif _are_categories(kinds := _without_subtotals(kinds, amounts), amounts):
        later = [column for members in kinds.values() for column in members]
        at_baseline = [
            c for c in named if (visit := visit_in(c)) and not visit.number and len(kinds.get(visit.stem, ())) > 1
        ]
        sheets.set(cost_parts=[column for column in named if column in later + at_baseline])
    else:
        raise ChoiceNeeded(
            f"Any of {quoted(later, 10)} could be the cost. Name the one that is with --cost (or --cost-columns), "
            "or those that add up to it with --cost-parts.",
            "cost_parts",
            later,
        )


def _money_columns(sheets: Sheets, free: list[str]) -> list[str]:
    """The costs. Unless one is plainly the whole cost, spending, charges and a bare 'total' are candidates too."""
    named = [column for column in vocabulary.cost_columns(free) if _holds_money(sheets, column)]
    spaced = {column: vocabulary.spaced(column) for column in free}
    if any(
        _PLAIN.fullmatch(stem) or _TOTAL.search(stem) for stem in [*map(spaced.__getitem__, named), *families(named)]
    ):
        return named
    named += [c for c in free if c not in named and _SPENDING.search(spaced[c]) and _holds_money(sheets, c)]
    return named + [
        c for c in free if named and re.fullmatch(r"(grand )?(total|tot|sum)", spaced[c]) and _holds_money(sheets, c)
    ]


def _without_subtotals(kinds: Mapping[str, list[str]], amounts: Mapping[str, Array]) -> dict[str, list[str]]:
    """The kinds that are not the sum of two to four of the others."""
    first_rows = {kind: np.nan_to_num(values[:500]) for kind, values in amounts.items()}

    def is_subtotal(kind: str) -> bool:
        smaller = [
            values
            for other, values in first_rows.items()
            if other != kind and values.any() and (values <= first_rows[kind] + 1).all()
        ]
        return any(
            _adds_up(first_rows[kind], parts) for size in (2, 3, 4) for parts in combinations(smaller[:16], size)
        )

    return {kind: members for kind, members in kinds.items() if not is_subtotal(kind)}


def _holds_money(sheets: Sheets, column: str) -> bool:
    values, unreadable = sheets.table(column).try_numbers(column)
    known = values[~np.isnan(values)]
    return len(known) > unreadable.sum() and not np.isin(known, (0, 1)).all()


def _row_totals(sheets: Sheets, position: int, columns: Sequence[str]) -> Array:
    values = [sheets.in_rows_of(position, sheets.table(c).try_numbers(c)[0], sheets.position(c)) for c in columns]
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))


def _total_among(kinds: Mapping[str, list[str]], amounts: Mapping[str, Array]) -> tuple[str | None, list[str]]:
    """The kind that is the whole cost, if one is, and the kinds that add up to it, if any do."""
    recurring = [kind for kind in kinds if len(kinds[kind]) > 1]
    # Costs by period say more than their total does, whatever that total covers.
    if recurring and all(_TOTAL.search(kind) or _VERSION.search(kind) for kind in kinds if kind not in recurring):
        amounts = {kind: amounts[kind] for kind in recurring}
    if len(amounts) == 1:
        return next(iter(amounts)), []
    for kind, whole in amounts.items():
        others = [other for other in amounts if other != kind]
        categories = [other for other in others if not _TOTAL.search(other)]
        for parts in (others, categories, [other for other in categories if not _VERSION.search(other)]):
            if _adds_up(whole, [np.nan_to_num(amounts[part]) for part in parts] or [np.nan * whole]):
                if len(parts) == 1:  # the same money twice
                    return max((kind, parts[0]), key=lambda each: len(kinds[each])), []
                if all(_VERSION.search(other) or np.nanmean(amounts[other] <= whole) > 0.9 for other in others):
                    return kind, parts
    totals = [kind for kind in amounts if _TOTAL.search(kind)]
    for named in ([kind for kind in totals if _PLAIN.fullmatch(kind)], totals, list(filter(_PLAIN.fullmatch, amounts))):
        if len(named) == 1:
            # A whole is never less than one of its parts.
            parts = [kind for kind in amounts if kind != named[0] and not _VERSION.search(kind)]
            if not any(np.mean(amounts[part] > 1.001 * amounts[named[0]]) > 0.05 for part in parts):
                return named[0], []
    return None, []


def _use_total(sheets: Sheets, kinds: Mapping[str, list[str]], total: str, parts: Sequence[str]) -> None:
    columns = kinds[total]
    sheets.set(**{"cost": columns[0]} if len(columns) == 1 else {"cost_columns": columns})
    if parts:
        sheets.set(cost_parts=[column for part in parts for column in kinds[part]])


def _are_categories(kinds: Mapping[str, list[str]], amounts: Mapping[str, Array]) -> bool:
    """Whether the names and the values leave no reading but that each is different money."""
    marks = {kind: set(_VERSION.findall(kind)) for kind in kinds}
    shared = set.intersection(*marks.values())  # 'gp_cost_gbp' and 'drug_cost_gbp' are in one currency
    if any(_TOTAL.search(kind) or _PLAIN.fullmatch(kind) or marks[kind] - shared for kind in kinds):
        return False
    if any(_A_TIME.search(kind) for kind in kinds) or not (len(kinds) > 2 or any(map(_CATEGORY.search, kinds))):
        return False
    if len({bool(_SPENDING.search(kind)) for kind in kinds}) > 1:  # charges may be the list price of the same care
        return False
    # Two columns in step are the same money in two forms, unless both are plainly named for what they bought.
    varying = {kind: values for kind, values in amounts.items() if kind in kinds and len(np.unique(values)) > 5}
    alike = pd.DataFrame(varying).corr()
    in_step = [pair for pair in combinations(varying, 2) if alike.loc[pair[0], pair[1]] > _COPIES]
    return all(_CATEGORY.search(kind) for pair in in_step for kind in pair)
