"""Writes the table of settings in reference.md from their declarations: `python -m docs.settings_table`."""

import re
from pathlib import Path

from ceitr_core.cli.options import spellings
from ceitr_core.settings import DECLARED, described

PAGE = Path(__file__).with_name("reference.md")


def rewritten(page: str) -> str:
    rows = ""
    for name, declared in DECLARED.items():
        words = filter(None, [*spellings(name), getattr(declared.kind, "placeholder", "")])
        rows += f"| {' '.join(f'`{word}`' for word in words)} | {described(name)} |\n"
    return re.sub(r"(-->\n(?:\|.*\n){2})(?:\|.*\n)*", lambda found: found[1] + rows, page)


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text("utf-8")), "utf-8")
