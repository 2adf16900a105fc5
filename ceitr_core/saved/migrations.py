"""Bringing a stored file up to the newest version of its format. No other code knows of the earlier ones.

Each function takes the file's content as JSON gives it. `tests/fixtures/` has a file of every version.
"""

from typing import Any

from ceitr_core.policy.strategies import FULL
from ceitr_core.settings import GUIDED

Content = dict[str, Any]

RETIRED_VIEWS = (
    *("advice", "frontier", "increments", "other_settings"),
    *("price_map", "short_rule", "short_rule_value", "budget_profile", "break_even"),
)
"""An earlier release's folder of results has their tables and figures, which must not outlast a new run there."""

_FIXED_DEFAULTS = {
    **{"wtp": 50_000, "currency": "$", "extra_cost": 0},
    **{"discount_cost": 0, "discount_effect": 0, "already_discounted": False},
}
_RULE_GAINED: Content = {
    **{"conditions": {}, "label": {}, "arm_label": {}},  # in version 2
    **{"offset": 0.0, "posterior": None, "criteria": None},  # 3
    "promise": None,  # 6
    "review": None,  # 7
}
_COVARIATE_GAINED = {
    **{"first_visit": [], "answers": [], "blank": [], "parts": [], "value_set": []},  # 3
    **{"extent": [], "yes_no": False, "complete": False},  # 4
    **{"other": None, "text_is_blank": False},  # 7
}
_PART_GAINED: dict[str, Content] = {
    "split": {"strict": False},  # 4
    **{"predictor": {"small": None}, "course": {"shares": None}, "design": {"ranks": None}},  # 5
}
_RUN_AGAIN = "Run the analysis again to save its advice. The columns that start with 'full_rule' are not the advice."


def upgraded(content: Content, kind: str) -> Content:
    """`kind` is "settings", "project" or "rule"."""
    return {"settings": _settings, "project": _project, "rule": _rule}[kind](content, content["format_version"])


def _settings(content: Content, version: int) -> Content:
    return _as_released(content) if version < 6 else content


def _as_released(content: Content) -> Content:
    """Before the defaults followed the data, they were fixed. Such a file keeps its figures, and is asked nothing."""
    settings = _FIXED_DEFAULTS | content["settings"]
    if str(settings.get("method")).casefold() == "stacked":
        settings["method"] = GUIDED
    return content | {"settings": settings, "roles": content.get("roles", {}) | {"unquestioned": True}}


def _project(content: Content, version: int) -> Content:
    report = dict(content["report"])
    report.pop("depth", None)  # of a tree that the report does not have
    if version < 5:
        content = _as_released(content) | {"scenarios": [_as_released(each) for each in content["scenarios"]]}
    if "population" in report:  # before version 4, it was the report's
        content = content | {"settings": content["settings"] | {"population": report.pop("population")}}
    # Before version 3, the only other files to be named were the joined ones, among the roles.
    beside = {"join": content["roles"].get("join") or []} | content["data"].get("beside", {})
    return content | {"report": report, "data": content["data"] | {"beside": beside}}


def _rule(content: Content, version: int) -> Content:
    content = _RULE_GAINED | content
    content |= {name: _without_states(content[name]) for name in ("members", "posterior")}
    if version < 5:
        content |= {name: _with_several_risks(content[name]) for name in ("members", "posterior", "criteria")}
    if version < 4:
        content["advice"] = _advice(content)
    if version < 7:
        content |= _in_groups(content["criteria"], len(content["arms"]))
        content["promise"] = content["promise"] and content["promise"] | {"extra_costs": [], "mean_effect": None}
    return content | {"covariates": [_COVARIATE_GAINED | each for each in content["covariates"]]}


def _advice(content: Content) -> Content:
    """Before version 4, a rule said only whether its analysis advised tailoring."""
    if not content["reliable_gain"]:
        unknown = "Its analysis advised one arm for everyone, and an earlier release did not record which."
    elif content["criteria"] is not None:
        unknown = "An earlier release did not record whether its analysis advised the criteria or the full rule."
    else:
        return {"form": FULL}
    return {"form": None, "withheld": f"{unknown} {_RUN_AGAIN}"}


def _in_groups(criteria: Any, arms: int) -> Content:
    """Before version 7, criteria gave arms themselves: a tree in its leaves, and a score by its one threshold."""
    if not (isinstance(criteria, dict) and criteria["type"] == "points"):
        return {"choice": list(range(arms)), "groups": []}
    checklist = criteria | {"type": "checklist", "starts": [criteria["threshold"]]}
    return {"criteria": checklist, "choice": [criteria["below"], criteria["above"]], "groups": []}


def _without_states(part: Any) -> Any:
    """A benefit model that says nothing of the state that a survivor ends in, as before version 7, predicts none."""
    if isinstance(part, list):
        return [_without_states(each) for each in part]
    if part and part["type"] == "posterior":
        return part | {"model": _without_states(part["model"])}
    return {"by_state": None} | part if part and part["type"] == "benefit_model" else part


def _with_several_risks(part: Any) -> Any:
    """Before version 5, a benefit model had one hazard and one observed course, where it has a list of each."""
    if isinstance(part, list) and part and isinstance(part[0], dict):
        return [_with_several_risks(each) for each in part]
    if not isinstance(part, dict):
        return part
    part = _PART_GAINED.get(part["type"], {}) | {name: _with_several_risks(each) for name, each in part.items()}
    if part["type"] == "coefficients":
        part["hazards"] = [part.pop("hazard")]
    elif part["type"] == "benefit_model":
        part["observed"] = [part["observed"]]
    return part
