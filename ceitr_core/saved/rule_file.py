"""rule.json (docs/reference.md). It holds numbers and names only: no code, and no patient rows."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.model import BenefitModel, Coefficients
from ceitr_core.benefit.posterior import Posterior
from ceitr_core.benefit.predictor import Predictor
from ceitr_core.benefit.terms import Terms
from ceitr_core.cohort.new_patients import RuleInput
from ceitr_core.common import COST, EFFECT, Array, Notice
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.files.limits import MAX_ARMS, MAX_INTERVALS, MAX_LEVELS
from ceitr_core.files.reading import Upload
from ceitr_core.policy.recommender import Advice, Promise, Recommender, ReviewRule
from ceitr_core.policy.strategies import ARM, CRITERIA, FULL
from ceitr_core.rules.criteria import Checklist, Criteria
from ceitr_core.rules.questions import Split
from ceitr_core.rules.rule import ModelPrediction, Rule
from ceitr_core.rules.trees import LEAF, NODE, Trees
from ceitr_core.saved.stored import checksum, envelope, read_stored, understood
from ceitr_core.scores.design import Design
from ceitr_core.scores.outcomes import AmountModel, OutcomeModels
from ceitr_core.scores.published import PublishedModels
from ceitr_core.scores.rates import Rates

FORMAT_VERSION = 7
_NODE_FIELDS = ("feature", "missing_left", "left", "threshold", "levels")

# These names are the file's format. If a class changes, translate here, so that stored files still open.
_MODELS: dict[str, tuple[type, tuple[str, ...]]] = {
    "prediction": (ModelPrediction, ("models", "usable")),
    "outcome_models": (
        OutcomeModels,
        ("design", "edges", "discount_cost", "discount_effect", "knots", "hazard", "cost", "effect"),
    ),
    "published_models": (PublishedModels, ("design", "edges", "discount_effect", "effect", "sigma", "cost")),
    "design": (Design, ("source", "kind", "centre", "scale", "modifies", "ranks")),
    "amount": (AmountModel, ("gains", "losses")),
    "rates": (Rates, ("base", "coefficients", "bounds")),
    "benefit_model": (
        BenefitModel,
        ("terms", "mean", "errors", "units", "yes_no", "observed", "beyond", "lasting", "shift", "by_state"),
    ),
    "terms": (Terms, ("design", "log_from", "log_unit", "source", "line", "low", "high", "share")),
    "coefficients": (Coefficients, ("hazards", "effect", "cost")),
    "predictor": (Predictor, ("level", "main", "by_risk", "picks", "sizes", "small")),
    "course": (
        Course,
        ("times", "hazard", "effect", "cost", "in_full", "price", "terminal", "varies", "discount", "shares"),
    ),
    "posterior": (Posterior, ("model", "draws", "shifts", "forest_weights")),
    "split": (Split, ("feature", "threshold", "levels", "missing_left", "left", "right", "strict")),
}
_LISTS = ("hazards", "observed")  # of parts, where any other list is of numbers
_MOST_DRAWS, _MOST_STEPS, _MOST_STRETCHES = 1000, 1000, 50


def write_rule(saved: Recommender) -> bytes:
    content = envelope("rule", FORMAT_VERSION) | _content(saved)
    return json.dumps(content | {"sha256": checksum(content)}, separators=(",", ":"), allow_nan=False).encode()


def _content(saved: Recommender) -> dict[str, Any]:
    rule, review = saved.rule, saved.review
    return {
        "method": saved.method,
        "wtp": rule.wtp,
        "currency": saved.currency,
        "effect_unit": saved.effect_unit,
        "arms": saved.arms,
        "advice": asdict(saved.advice),
        "promise": saved.promise and asdict(saved.promise),
        "id_column": saved.id_column,
        "covariates": [_stored_input(each) for each in saved.inputs],
        "weights": rule.weights,
        "conditions": {notice.code: notice.message for notice in saved.conditions},
        "label": dict(saved.label),
        "arm_label": dict(saved.arm_label),
        "members": [_encode(member) for member in rule.members],
        "offset": _encode(rule.offset),
        "posterior": _encode(saved.posterior),
        "criteria": _encode(saved.criteria),
        "choice": saved.choice,
        "groups": saved.groups,
        "review": review and vars(review) | {"rule": _content(review.rule)},
    }


def _stored_input(each: RuleInput) -> dict[str, Any]:
    return {name: value for name, value in asdict(each).items() if name not in ("rare", "strays")}


def _read_input(stored: dict[str, Any]) -> RuleInput:
    texts: Any = {key: tuple(map(str, stored[key])) for key in ("levels", "first_visit", "answers", "blank")}
    pairs: Any = {key: tuple((str(name), float(x)) for name, x in stored[key]) for key in ("parts", "value_set")}
    flags: Any = {key: bool(stored[key]) for key in ("yes_no", "complete", "text_is_blank")}
    extent = (float(stored["extent"][0]), float(stored["extent"][1])) if stored["extent"] else ()
    other = None if stored["other"] is None else range(len(texts["levels"]))[stored["other"]]
    return RuleInput(str(stored["name"]), **texts, **pairs, **flags, extent=extent, other=other)


def read_rule(source: str | Path | Upload) -> Recommender:
    content, name = read_stored(source, "rule", FORMAT_VERSION)
    with understood(name, "rule"):
        return _read(content)


def _read(content: dict[str, Any]) -> Recommender:
    inputs, arms = tuple(map(_read_input, content["covariates"])), tuple(map(str, content["arms"]))
    members, weights = tuple(map(_decode, content["members"])), tuple(map(float, content["weights"]))
    rule = Rule(float(content["wtp"]), members, weights, offset=_decode(content["offset"]))
    _check(rule, inputs, len(arms))
    saved = Recommender(
        Advice(**content["advice"]),
        rule,
        inputs,
        content["id_column"] and str(content["id_column"]),
        str(content["currency"]),
        str(content["effect_unit"]),
        str(content["method"]),
        arms,
        tuple(Notice(*pair) for pair in _texts(content["conditions"])),
        _texts(content["label"]),
        _texts(content["arm_label"]),
        _decode(content["posterior"]),
        _decode(content["criteria"]),
        tuple(range(len(arms))[arm] for arm in content["choice"]),
        tuple(map(str, content["groups"])),
        content["promise"] and _read_promise(content["promise"], len(arms)),
        content["review"] and _read_review(content["review"]),
    )
    _try_out(saved)
    return saved


def _read_review(stored: dict[str, Any]) -> ReviewRule:
    rule = _read(stored["rule"] | {"review": None})
    return ReviewRule(float(stored["years"]), bool(stored["advised"]), tuple(map(str, stored["measures"])), rule)


def _read_promise(stored: dict[str, Any], arms: int) -> Promise:
    return Promise(
        int(stored["patients"]),
        float(stored["treated_share"]),
        range(arms)[stored["against"]],
        _read_estimate(stored["gain"]),
        stored["horizon"] and float(stored["horizon"]),
        (float(stored["discount"][0]), float(stored["discount"][1])),
        float(stored["severity_weight"]),
        str(stored["fingerprint"]),
        tuple(map(_read_estimate, stored["extra_costs"])),
        stored["mean_effect"] and float(stored["mean_effect"]),
    )


def _read_estimate(stored: dict[str, Any]) -> Estimate:
    return Estimate(*(float(stored[key]) for key in ("estimate", "low", "high")))


def _texts(stored: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    return tuple((str(name), str(text)) for name, text in stored.items())


def _encode(part: Any) -> Any:
    if isinstance(part, Trees):
        means = np.where((part.nodes["feature"] == LEAF)[:, None, None], part.means, 0.0)  # only leaves predict
        if means.shape[1] == 1:
            means = means[:, 0]
        return {
            "type": "trees",
            "starts": part.starts.tolist(),
            **{name: part.nodes[name].tolist() for name in _NODE_FIELDS},
            "effect": means[..., EFFECT].tolist(),
            "cost": means[..., COST].tolist(),
        }
    if isinstance(part, Checklist):
        return {"type": "checklist", **vars(part), "steps": [_encode(step) for step in part.steps]}
    if isinstance(part, tuple):
        return [_encode(each) for each in part]
    if isinstance(part, np.ndarray) and part.ndim > 1 and not part.size:
        return {"type": "empty", "shape": part.shape}
    for kind, (model, names) in _MODELS.items():
        if type(part) is model:
            return {"type": kind, **{name: _encode(getattr(part, name)) for name in names}}
    return part.tolist() if isinstance(part, np.ndarray) else part


def _decode(part: Any) -> Any:
    if isinstance(part, list):
        return np.array(part, dtype=None if part else int)
    if not isinstance(part, dict):
        return part
    if part["type"] == "trees":
        nodes = np.zeros(len(part["feature"]), dtype=NODE)
        for name in _NODE_FIELDS:
            nodes[name] = part[name]
        # Of two arms, a node holds numbers, which become lists of one.
        effect, cost = (np.array(part[name], dtype=float).reshape(len(nodes), -1) for name in ("effect", "cost"))
        return Trees(nodes, np.array(part["starts"], dtype=np.int64), np.stack([effect, cost], axis=-1))
    if part["type"] == "checklist":
        steps, starts = tuple(map(_decode, part["steps"])), tuple(map(int, part["starts"]))
        return Checklist(steps, starts, int(part["below"]), int(part["above"]))
    if part["type"] == "empty":
        return np.zeros(0, dtype=int).reshape(part["shape"])
    model, names = _MODELS[part["type"]]
    fields = {name: tuple(map(_decode, part[name])) if name in _LISTS else _decode(part[name]) for name in names}
    return model(**fields)


def _check(rule: Rule, inputs: tuple[RuleInput, ...], arms: int) -> None:
    """Compiled prediction checks no bounds, so a file that passes its checksum must still prove its shape."""
    levels = np.array([len(each.levels) for each in inputs], dtype=int)
    sound = (
        len(rule.members) > 0
        and 2 <= arms <= MAX_ARMS
        and (levels <= MAX_LEVELS).all()
        and all(len(each.first_visit) in (0, 3) for each in inputs)
    )
    for member in rule.members:
        if isinstance(member, BenefitModel):
            sound = sound and _has_sound_courses(member, arms)
        elif isinstance(member, Trees):
            sound = sound and _well_formed(member, levels)
        else:
            sound = sound and len(member.models.edges) <= MAX_INTERVALS + 1
    if not sound:
        raise ValueError
    benefits = rule.benefits(np.zeros((1, len(inputs))))
    if benefits.shape != (1, arms) or not np.isfinite(benefits).all():
        raise ValueError


def _has_sound_courses(model: BenefitModel, arms: int) -> bool:
    courses = model.observed if model.beyond is None else (*model.observed, model.beyond)
    return (
        model.arms == arms
        and len(courses) <= _MOST_STRETCHES
        and all(
            len(course.times) <= _MOST_STEPS
            and course.hazard.shape == course.effect.shape == course.cost.shape == (arms, len(course.times) - 1)
            and course.price.shape in ((arms,), course.hazard.shape)
            for course in courses
        )
    )


def _try_out(saved: Recommender) -> None:
    """The posterior and the criteria must serve a patient too."""
    posterior, arms = saved.posterior, len(saved.arms)
    if posterior and not (_has_sound_courses(posterior.model, arms) and len(posterior.draws) <= _MOST_DRAWS):
        raise ValueError
    advice, patient = saved.advice, np.zeros((1, len(saved.inputs)))
    sound = {ARM: advice.arm in range(arms), CRITERIA: saved.criteria is not None, FULL: True, None: advice.arm is None}
    groups = _highest_group(saved.criteria or 0) if saved.criteria is not None else -1
    if not (sound[advice.form] and groups < len(saved.choice) and len(saved.groups) in (0, len(saved.choice))):
        raise ValueError
    saved.advise(patient).join(saved.by_full_rule(patient))


def _highest_group(criteria: Criteria) -> int:
    if isinstance(criteria, Checklist):
        return len(criteria.starts)
    return criteria if isinstance(criteria, int) else max(_highest_group(criteria.left), _highest_group(criteria.right))


def _well_formed(trees: Trees, levels: Array) -> bool:
    nodes, starts = trees.nodes, trees.starts
    if starts.ndim != 1 or len(starts) < 2 or starts[0] != 0 or starts[-1] != len(nodes) or (np.diff(starts) < 1).any():
        return False
    sizes = np.diff(starts)
    split = nodes["feature"] != LEAF
    place = (np.arange(len(nodes)) - np.repeat(starts[:-1], sizes))[split]
    size = np.repeat(sizes, sizes)[split]
    feature, left = nodes["feature"][split], nodes["left"][split].astype(np.int64)
    return bool(
        ((feature >= 0) & (feature < len(levels)) & (left > place) & (left + 1 < size)).all()
        and (levels[feature[nodes["levels"][split] != 0]] > 0).all()
        and np.isfinite(trees.means).all()
    )
