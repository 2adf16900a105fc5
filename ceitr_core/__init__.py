"""CEITR: find the patients for whom a treatment is worth its cost.

`__all__` is the public interface (docs/reference.md). The subpackages are internal and may change.
"""

from ceitr_core.analysis import Analysis, analyze
from ceitr_core.common import InputError
from ceitr_core.data.cohort import Cohort
from ceitr_core.data.load import load_cohort
from ceitr_core.rules.forest import ConditionalForest
from ceitr_core.settings import Settings
from ceitr_core.version import __version__

__all__ = [
    "Analysis",
    "Cohort",
    "ConditionalForest",
    "InputError",
    "Settings",
    "__version__",
    "analyze",
    "load_cohort",
]
