"""What results call the arms and the strategies. Two arms are a treatment and its control; more go by their labels."""

from collections.abc import Sequence
from dataclasses import dataclass

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import listed
from ceitr_core.policy.strategies import RULE, strategy_keys
from ceitr_core.reporting.formats import percent


@dataclass(frozen=True)
class Names:
    """`labels` are the arms', the reference first. Strategies are numbered as in `policy.strategies`."""

    labels: tuple[str, ...]

    @classmethod
    def of(cls, cohort: Cohort) -> "Names":
        return cls(cohort.arm_labels)

    @property
    def several(self) -> bool:
        return len(self.labels) > 2

    @property
    def arms(self) -> tuple[str, ...]:
        """The study's arms, as headings."""
        if self.several:
            return self.labels
        return f"Control ({self.labels[0]})", f"Treated ({self.labels[1]})"

    @property
    def decisions(self) -> tuple[str, ...]:
        """What a rule tells a patient."""
        return self.labels if self.several else ("Do not treat", "Treat")

    @property
    def strategies(self) -> tuple[str, ...]:
        """As headings."""
        arms = [f"{label} for all" for label in self.labels] if self.several else ["Treat no one", "Treat everyone"]
        return *arms, "Tailored rule"

    @property
    def phrases(self) -> tuple[str, ...]:
        """The strategies within a sentence."""
        if self.several:
            return *(f"giving everyone '{label}'" for label in self.labels), "the tailored rule"
        return "treating no one", "treating everyone", "the tailored rule"

    @property
    def benefit(self) -> str:
        """The heading for an arm's net benefit over the reference."""
        return f"Net benefit over {self.labels[0]}" if self.several else "Extra net benefit of treating"

    def over(self, arm: int) -> str:
        """The legend for the rule's gain over an arm."""
        return f"Over {self.labels[arm] if self.several else self.phrases[arm]}"

    def number(self, key: str) -> int:
        """The strategy that a table's key stands for."""
        return RULE if key == "rule" else strategy_keys(self.labels).index(key)

    def giving(self, shares: Sequence[float], whom: str = "patients") -> str:
        """'treat 40% of patients', or "give 'A' to 60% and 'B' to 40% of patients"."""
        if not self.several:
            return f"treat {percent(shares[1])} of {whom}"
        given = sorted((arm for arm, share in enumerate(shares) if share > 0), key=lambda arm: -shares[arm])
        parts = (f"'{self.labels[arm]}' to {percent(shares[arm])}" for arm in given)
        return f"give {listed(parts)} of {whom}"
