"""An effect that is written as yes or no, as the numbers 1 and 0."""

import re

from ceitr_core.columns.codings import NO, YES
from ceitr_core.files.cells import value_key
from ceitr_core.files.table import Table, as_spelled, quoted
from ceitr_core.prepare.tables_and_roles import Sheets

_YES = (YES - {"1"}) | {"t", "ja", "j", "oui", "si", "sí", "sì", "sim", "tak", "present"}
_NO = (NO - {"0"}) | {"f", "nein", "nee", "nej", "nei", "non", "não", "nao", "nie", "not", "none", "never", "absent"}


def from_yes_and_no(sheets: Sheets) -> None:
    """Any cell that says neither stays as it is, and is refused with its row."""
    roles = sheets.roles
    for role in ("effect", "effect_total", "effect_columns"):
        named = getattr(roles, role) or ()
        for column in named if isinstance(named, tuple) else [named]:
            if found := as_spelled(sheets.columns, column):
                _recode(sheets, found)


def _recode(sheets: Sheets, column: str) -> None:
    table = sheets.table(column)
    if not table.try_numbers(column)[1].any():
        return
    meanings, counts = _meanings(table, column), dict(table.counted_texts(column))
    if sum(counts[text] for text in meanings) > 0.9 * sum(counts.values()):
        cells = table.mapped(column, lambda text: meanings.get(text, text), None)
        sheets.add(sheets.position(column), {column: cells})
        ones, zeros = (quoted(text for text in meanings if meanings[text] == number) or "no" for number in (1, 0))
        sheets.note("yes_no_effect", f"In column '{column}', {ones} counts as 1 and {zeros} as 0.")


def _meanings(table: Table, column: str) -> dict[str, int]:
    """By the word for yes or no, else by a leading 0 or 1, else by the stored code, else as the opposite of 'No …'."""
    texts, stored = table.text(column)[1], {label: code for code, label in table.codes.get(column, {}).items()}
    if len(texts) > 20:
        return {}
    found, words = {}, {text: re.findall(r"[^\W_]+", value_key(text)) or [""] for text in texts}
    for text, (first, *rest) in words.items():
        word = rest[0] if first.isdigit() and rest else first
        code = first if first.isdigit() else stored.get(text)
        if word in _YES | _NO and (word != "not" or rest[-1:] not in (["known"], ["recorded"], ["applicable"])):
            found[text] = int(word in _YES)
        elif code in ("0", "1") and "2" not in (*stored.values(), *(each[0] for each in words.values())):
            found[text] = int(code)
    # 'No relapse' means no only where nothing else does: beside 'No', 'No answer' or 'Not sure' is a third answer.
    noes = {text: [word for word in words[text] if not word.isdigit()][1:] for text in found if not found[text]}
    if len({tuple(rest) for rest in noes.values()}) > 1:
        found = {text: number for text, number in found.items() if not noes.get(text)}
    denied = [words[text][1:] for text, number in found.items() if not number]
    return found | {text: 1 for text in texts if text not in found and words[text] in denied}
