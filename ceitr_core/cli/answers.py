"""The command that answers a file's questions, for the user to edit and run."""

import re
from collections.abc import Sequence

from ceitr_core.columns.roles import flag
from ceitr_core.common import ChoiceNeeded

_MOST_SHOWN = 6
_REPEATABLE = ("where", "missing_codes")
_FILES = ("join", "unit_costs", "value_set", "life_table")
_EXAMPLES = {"visit_times": "YEARS,YEARS,...", "period": "YEARS", "value_set": "FILE", "eq5d_columns": "COL,COL,..."}


def command_to_edit(arguments: Sequence[str], questions: Sequence[ChoiceNeeded]) -> str:
    """Only an answer that the data point to is filled in. Any other is in <brackets>, which no run accepts."""
    from ceitr_core.reporting.provenance import for_the_shell

    words = list(arguments)
    for question in questions:
        option, choices = flag(question.option), question.choices
        blank = "|".join(choices) if 0 < len(choices) <= _MOST_SHOWN else _EXAMPLES.get(question.option, "NAME")
        if question.option in _FILES and (example := re.search(r"'([^']*)#[^']*'\.$", str(question))):
            place = next((k for k, word in enumerate(words) if word.partition("#")[0].endswith(example[1])), 0)
            words[place] = f"{words[place].partition('#')[0]}#<{blank}>"
        elif question.option in ("treated", "control") and "--arms" in str(question):
            words = [*_without(_without(words, "--treated"), "--control"), "--arms", f"<all|{','.join(choices[:2])}>"]
        else:
            words = words if question.option in _REPEATABLE else _without(words, option)
            words += [option, ",".join(question.answer) or f"<{blank}>"]
    how = "Replace each <...> with your answer, and run" if any("<" in word for word in words) else "If so, run"
    return f"{how}:\nceitr {for_the_shell(words)}"


def _without(words: list[str], option: str) -> list[str]:
    given = [place for place, word in enumerate(words) if word == option]
    return [
        word
        for place, word in enumerate(words)
        if place not in given and place - 1 not in given and not word.startswith(f"{option}=")
    ]
