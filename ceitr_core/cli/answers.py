"""The command that answers a file's questions, for the user to edit and run."""

import re
from collections.abc import Sequence

from ceitr_core.columns.roles import flag
from ceitr_core.common import TYPED, Answer, ChoiceNeeded

_MOST_SHOWN = 6
_REPEATABLE = ("where", "missing_codes")
_FILES = ("join", "unit_costs", "value_set", "life_table")
_EXAMPLES = {
    **{"visit_times": "YEARS,YEARS,...", "eq5d_columns": "COL,COL,...", "effect_unit": "NAME"},
    **dict.fromkeys(("period", "horizon", "followed_until", "review"), "YEARS"),
    **dict.fromkeys(("value_set", "unit_costs"), "FILE"),
    **dict.fromkeys(("wtp", "extra_cost", "extra_cost_per_year", "tail_cost", "recorded_price"), "AMOUNT"),
    "tail_utility": "UTILITY",
}


def is_settled_by_adding(question: ChoiceNeeded) -> bool:
    """Not if only the file can settle it, or if an answer is to leave an option out."""
    return bool(question.option) and not any(None in each.options.values() for each in question.answers)


def command_to_edit(arguments: Sequence[str], questions: Sequence[ChoiceNeeded]) -> str:
    """Only an answer that the data point to is filled in. Any other is in <brackets>, which no run accepts."""
    from ceitr_core.reporting.provenance import for_the_shell

    words = list(arguments)
    for question in questions:
        option, choices = flag(question.option), question.choices
        blank = "|".join(choices) if 0 < len(choices) <= _MOST_SHOWN else _EXAMPLES.get(question.option, "NAME")
        if question.option == "cost_parts" and choices:
            blank = f"one of them, or their sum {','.join(choices)}" if len(choices) > 1 else f'{choices[0]}|""'
        elif question.option in ("cost", "continued", "review_covariates"):
            blank = f'{"COL,COL,..." if question.option == "review_covariates" else blank}|""'
        if question.answers:
            words = _with_answers(words, question.answers)
        elif question.option in _FILES and (example := re.search(r"'([^']*)#[^']*'\.$", str(question))):
            place = next((k for k, word in enumerate(words) if word.partition("#")[0].endswith(example[1])), 0)
            words[place] = f"{words[place].partition('#')[0]}#<{blank}>"
        elif question.option in ("treated", "control") and "--arms" in str(question):
            words = [*_without(_without(words, "--treated"), "--control"), "--arms", f"<all|{','.join(choices[:2])}>"]
        else:
            words = words if question.option in _REPEATABLE else _without(words, option)
            words += [option, ",".join(question.answer) or f"<{blank}>"]
    how = (
        "Replace each <...>, and its quotes, with your answer, and run"
        if any("<" in word for word in words)
        else "If so, run"
    )
    return f"{how}:\nceitr {for_the_shell(words)}"


def _with_answers(words: list[str], answers: Sequence[Answer]) -> list[str]:
    """Several ways to answer are one word, <this|that>, whose choice is to stand in its place."""
    from ceitr_core.reporting.provenance import as_options, as_words

    def filled(answer: Answer, blank: str) -> dict[str, object]:
        return {name: blank.format(_EXAMPLES.get(name, "X")) if x is TYPED else x for name, x in answer.options.items()}

    names = {name for answer in answers for name in answer.options}
    if len(answers) > 1 and len(names) == 1 and all(len(as_words(each.options)) == 2 for each in answers):
        values = [as_words(each.options)[1] or '""' for each in answers]
        return [*_without(words, flag(*names)), flag(*names), f"<{'|'.join(values)}>"]
    if len(answers) > 1:
        return [*words, f"<{'|'.join(as_options(filled(each, '{}')) for each in answers)}>".replace("'", '"')]
    for name in answers[0].options:
        words = _without(words, flag(name))
    return [*words, *as_words(filled(answers[0], "<{}>"))]


def _without(words: list[str], option: str) -> list[str]:
    given = [place for place, word in enumerate(words) if word == option]
    return [
        word
        for place, word in enumerate(words)
        if place not in given and place - 1 not in given and not word.startswith(f"{option}=")
    ]
