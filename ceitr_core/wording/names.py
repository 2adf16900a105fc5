"""What results call the columns, the arms and the strategies.

Arms go by their labels. Only two that have mere codes, such as 0 and 1, are called treating and not treating.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ceitr_core.by_name import ByName
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.codings import NO, YES
from ceitr_core.common import listed
from ceitr_core.files.cells import is_number, value_key
from ceitr_core.policy.strategies import ARM, CRITERIA, FULL, NEVER_STOP, REVIEW, RULE, SAVED, Strategy, strategy_keys
from ceitr_core.rules.certainty import class_names
from ceitr_core.settings import Settings
from ceitr_core.wording.formats import percent, percents

_MERE_CODES = YES | NO | {"treated", "treatment"}
_REVIEWS = {REVIEW: "Start, then review", NEVER_STOP: "Start, and never stop"}
_THEN = {0.0: "never stopping", 1.0: "then stopping everyone at the review"}  # by the share stopped
_RULES = {CRITERIA: "Written criteria", FULL: "Full rule", SAVED: "Saved advice"}


@dataclass(frozen=True)
class Names:
    """Strategies are numbered as in `policy.strategies`.

    Attributes:
        keys, labels: The arms as the data and the tables name them, the reference first; and as people read them.
        columns: The label of each column that has one.
        some_stopped: Whether the treated arm includes some who stopped at a review.
    """

    keys: tuple[str, ...]
    labels: tuple[str, ...]
    columns: Mapping[str, str] = field(default_factory=dict)
    some_stopped: bool = False

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings) -> "Names":
        names = cls.given(cohort.arm_labels, settings.arm_label, cohort.labels_with(settings.label))
        return replace(names, some_stopped=bool(cohort.roles.continued))

    @classmethod
    def given(cls, arms: tuple[str, ...], arm_label: ByName = (), label: ByName = ()) -> "Names":
        return cls(arms, tuple(dict(arm_label).get(arm, arm) for arm in arms), dict(label))

    def column(self, name: str) -> str:
        return self.columns.get(name) or name.replace("_", " ")

    def label(self, key: str) -> str:
        return self.labels[self.keys.index(key)]

    def called(self, name: str) -> str:
        """A class of `Analysis.classes`, with its arm's label."""
        return dict(zip(class_names(self.keys), class_names(self.labels), strict=True)).get(name, name)

    @property
    def several(self) -> bool:
        return len(self.labels) > 2

    @property
    def named(self) -> bool:
        """Whether the arms have names to be called by."""
        treated, control = value_key(self.labels[1]), value_key(self.labels[0])
        return self.several or not (is_number(treated) or is_number(control) or treated in _MERE_CODES)

    def relabelled(self, text: str) -> str:
        """A message about the data, with the arms' labels in place of their codes."""
        labels = {f"'{key}'": f"'{label}'" for key, label in zip(self.keys, self.labels, strict=True)}
        return re.sub(rf"(?<=\b[Aa]rm )({'|'.join(map(re.escape, labels))})", lambda found: labels[found[1]], text)

    @property
    def arms(self) -> tuple[str, ...]:
        """The study's arms, as headings."""
        if self.named:
            return self.labels
        return f"Control ({self.labels[0]})", f"Treated ({self.labels[1]})"

    @property
    def decisions(self) -> tuple[str, ...]:
        """What a rule tells a patient."""
        return self.labels if self.named else ("Do not treat", "Treat")

    @property
    def strategies(self) -> tuple[str, ...]:
        """As headings."""
        arms = [f"{label} for all" for label in self.labels] if self.named else ["Treat no one", "Treat everyone"]
        return *self._as_studied(arms), _RULES[FULL]

    @property
    def phrases(self) -> tuple[str, ...]:
        """Each arm for everyone, within a sentence."""
        if self.named:
            return self._as_studied([f"giving everyone '{label}'" for label in self.labels])
        return self._as_studied(["treating no one", "treating everyone"])

    @property
    def orders(self) -> tuple[str, ...]:
        """The same as advice."""
        if self.named:
            return self._as_studied([f"give everyone '{label}'" for label in self.labels])
        return self._as_studied(["treat no one", "treat everyone"])

    def _as_studied(self, arms: list[str]) -> tuple[str, ...]:
        return *arms[:-1], arms[-1] + " (stopping as in the study)" * self.some_stopped

    def title(self, option: Strategy) -> str:
        """An option as a heading."""
        if option.review:
            return f"Stop if “{option.review.text}”" if option.review.text else _REVIEWS[option.name]
        return self.strategies[option.main_arm] if option.kind == ARM else _RULES.get(option.kind, f"“{option.name}”")

    def phrase(self, option: Strategy) -> str:
        """An option within a sentence."""
        if plan := option.review:
            then = _THEN.get(plan.stopped_share, "then reviewing")
            return f"stopping if “{plan.text}”" if plan.text else f"starting and {then}"
        if option.kind == ARM:
            return self.phrases[option.main_arm]
        return {CRITERIA: "treating by the criteria", SAVED: "the saved advice"}.get(
            option.kind, f"the rule “{option.name}”"
        )

    @property
    def benefit(self) -> str:
        """The heading for an arm's net benefit over the reference."""
        return f"Incremental NMB over {self.labels[0]}" if self.several else "Incremental NMB of treating"

    def number(self, key: str) -> int:
        """The strategy that a table's key stands for."""
        return RULE if key == "rule" else strategy_keys(self.keys).index(key)

    @property
    def treat(self) -> str:
        """Of two arms, the words before those who are treated."""
        return f"give '{self.labels[1]}' to" if self.named else "treat"

    def giving(self, shares: Sequence[float], whom: str = "patients") -> str:
        """'treat 40% of patients', or "give 'A' to 60% and 'B' to 40% of patients"."""
        if not self.several:
            return f"{self.treat} {percent(shares[1])} of {whom}"
        given = sorted((arm for arm, share in enumerate(shares) if share > 0), key=lambda arm: -shares[arm])
        parts = (f"'{self.labels[arm]}' to {percents(shares)[arm]}" for arm in given)
        return f"give {listed(parts)} of {whom}"
