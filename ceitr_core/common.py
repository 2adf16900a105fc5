"""The few types that every layer shares."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EFFECT, COST = 0, 1
"""Places on the last axis of any array that holds both outcomes."""

SMALLEST_GROUP = 10
"""Smaller groups get no figures and no name: they would be noise, and could show an individual."""

STAND_IN = "(stand-in)"
"""Ends the name of a made-up column that answers one question, so that the next can be found."""

Progress = Callable[[float, str], None]
"""Told the fraction done and the current step, on the caller's thread. Raising from it cancels the work."""


class InputError(ValueError):
    """The data or settings cannot be analysed. The message names the cause and the fix.

    Examples:
        >>> from ceitr_core import InputError, Settings
        >>> try:
        ...     Settings(wtp=-1)
        ... except InputError as error:
        ...     print(error)
        --wtp must be an amount of money, zero or more; it is -1.
    """


TYPED = ...
"""In an `Answer`, stands for a value that the user must give."""


class Answer:
    """One way to settle a question: what it says, and the roles or settings that say it."""

    def __init__(self, label: str, **options: Any) -> None:
        self.label, self.options = label, options


class ChoiceNeeded(InputError):
    """The file can be read in more than one way. Setting `option` to one of `choices` settles it.

    Attributes:
        answer: The values to propose for the option, where the data point to one answer.
        answers: If different options can settle it, each way. With no `option`, only a change to the file can.
        stand_in: An answer that serves only to look for further questions, where `choices` has none.
    """

    def __init__(
        self,
        message: str,
        option: str = "",
        choices: Iterable[str] = (),
        answer: Iterable[str] = (),
        stand_in: Any = None,
        answers: Iterable[Answer] = (),
        code: str = "",
    ) -> None:
        super().__init__(message)
        self.answers, self.code = tuple(answers), code
        self.option = option or next((name for each in self.answers for name in each.options), "")
        self.choices, self.answer, self.stand_in = tuple(choices), tuple(answer), stand_in
        self._joined: tuple[ChoiceNeeded, ...] = ()

    @property
    def questions(self) -> tuple["ChoiceNeeded", ...]:
        """This one, or those that it joins. Were it to hold itself, its traceback would keep the file in memory."""
        return self._joined or (self,)

    @classmethod
    def about(cls, doubts: Iterable["Notice"]) -> "ChoiceNeeded":
        return cls.together([cls(each.text, answers=each.answers or (), code=each.code) for each in doubts])

    @classmethod
    def together(cls, questions: Sequence["ChoiceNeeded"]) -> "ChoiceNeeded":
        first, *others = questions
        if not others:
            return first
        numbered = "".join(f"\n{number}. {question}" for number, question in enumerate(questions, start=1))
        joined = cls(f"There are {len(questions)} questions about the data.{numbered}", first.option, first.choices)
        joined._joined = tuple(questions)
        return joined


@dataclass(frozen=True)
class Notice:
    """Something to know before trusting a result. `code` is stable; `message` is for people.

    `ids` lists the patients concerned. `private` holds any further sentences that quote a few patients' own values.
    Both are for the analyst's screen: what is shared takes only the `message`. One with `answers` is a `doubt`.
    """

    code: str
    message: str
    ids: str = ""
    private: str = ""
    answers: tuple[Answer, ...] | None = field(default=None, compare=False)

    @property
    def is_doubt(self) -> bool:
        return self.answers is not None

    @property
    def text(self) -> str:
        return " ".join(filter(None, [self.message, self.private, self.ids and f"Ids: {self.ids}."]))


def doubt(code: str, message: str, *answers: Answer, ids: str = "", private: str = "") -> Notice:
    """Something that the answer hangs on. Reading goes on, to find the rest, but no result comes until it is settled.

    With no `answers`, only a change to the file settles it.
    """
    return Notice(code, message, ids, private, answers)


def silent(fraction: float, step: str) -> None:
    """A `Progress` that shows nothing."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """Report a step's own 0 to 1 as the stretch from `start` to `end` of the whole."""
    return lambda fraction, step: progress(start + (end - start) * fraction, step)


def leading_arm(benefits: Array) -> Array:
    """The best arm, in one byte, from each other arm's net benefit over the reference, shape (..., arms − 1)."""
    best, highest = np.array(benefits[..., 0] > 0, dtype=np.uint8), np.zeros(())
    for arm in range(1, benefits.shape[-1]):  # `argmax` is slow along so short an axis
        highest = np.maximum(highest, benefits[..., arm - 1])
        np.copyto(best, arm + 1, where=benefits[..., arm] > highest)
    return best


def renumbered(groups: Array) -> Array:
    """Whole numbers from 0 up, with any gaps closed."""
    return (np.cumsum(np.bincount(groups) > 0) - 1)[groups]


def listed(items: Iterable[str], word: str = "and") -> str:
    """'a', 'a and b', 'a, b and c'."""
    *others, last = [*items] or [""]
    return f"{', '.join(others)} {word} {last}" if others else last


def exact(value: float) -> str:
    return f"{value:,.12g}".replace("-", "−")


def roughly(value: float) -> str:
    """Three significant figures, or a whole number from 1,000 up."""
    return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}").replace("-", "−")


def counted(number: int, noun: str) -> str:
    """'1 patient', '2,000 patients'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
