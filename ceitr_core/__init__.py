"""CEITR: find the patients for whom a treatment is worth its cost.

`__all__` is the public interface (docs/reference.md). The subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ceitr_core.common import InputError
from ceitr_core.settings import Settings
from ceitr_core.version import __version__

if TYPE_CHECKING:
    from ceitr_core.api.analysis import Analysis, analyze
    from ceitr_core.api.projects import open_project, save_project
    from ceitr_core.api.saved_results import apply_rule, save_results
    from ceitr_core.cohort.cohort import Cohort
    from ceitr_core.loading import load_cohort
    from ceitr_core.rules.forest import ConditionalForest

__all__ = [
    "Analysis",
    "Cohort",
    "ConditionalForest",
    "InputError",
    "Settings",
    "__version__",
    "analyze",
    "apply_rule",
    "load_cohort",
    "open_project",
    "save_project",
    "save_results",
]

# Imported on first use: scikit-learn and numba take seconds, which `ceitr --help` should not wait for.
_HOMES = {
    "Analysis": "api.analysis",
    "Cohort": "cohort.cohort",
    "ConditionalForest": "rules.forest",
    "analyze": "api.analysis",
    "apply_rule": "api.saved_results",
    "load_cohort": "loading",
    "open_project": "api.projects",
    "save_project": "api.projects",
    "save_results": "api.saved_results",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ceitr_core' has no attribute '{name}'")
    return getattr(import_module(f"ceitr_core.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
