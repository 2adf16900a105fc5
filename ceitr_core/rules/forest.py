"""The conditional inference forest on its own, with scikit-learn's interface."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils._param_validation import Interval, RealNotInt, StrOptions
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from ceitr_core.common import Array
from ceitr_core.files.limits import MAX_LEVELS
from ceitr_core.rules.binning import bin_covariates
from ceitr_core.rules.growing import SUBSAMPLE, Growth, draw_bags, grow


class ConditionalForest(ClassifierMixin, BaseEstimator):
    """A weighted two-class forest of conditional inference trees (Hothorn, Hornik and Zeileis, 2006).

    Each node picks its covariate by a permutation test and only then its cut, so covariates with many
    values have no advantage. Text and category columns of a DataFrame are split by subsets of their levels.
    NaN, and a level not seen in training, go to the better side. Weights are importances, not case counts:
    their scale changes nothing, tests and leaf sizes count rows, and rows of weight zero are ignored.

    Args:
        n_estimators: Trees.
        max_depth: None for no limit.
        max_features: Covariates tried at a node: a number, a share, "sqrt", "log2", or None for all.
        random_state: A seed. The result does not depend on `n_jobs`.
        n_jobs: Threads; None is one and -1 is all.
        min_samples_leaf: The fewest rows in a leaf.
        alpha: The significance needed to split, Bonferroni-adjusted; 1 always splits.
        non_monotone: Test each numeric covariate's rank and its square, which can see a U shape. False tests
            its value alone, as R's party does.
        max_samples: The share of rows, drawn without replacement, that each tree sees.

    Examples:
        >>> import numpy as np
        >>> from ceitr_core import ConditionalForest
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(500, 3))
        >>> w = x[:, 0] + rng.normal(size=500)  # each patient's noisy net benefit of treating
        >>> forest = ConditionalForest(100, random_state=0).fit(x, w > 0, sample_weight=abs(w))
        >>> forest.predict([[-1.5, 0, 0], [1.5, 0, 0]]).tolist()
        [False, True]
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "n_estimators": [Interval(Integral, 1, None, closed="left")],
        "max_depth": [Interval(Integral, 1, None, closed="left"), None],
        "max_features": [
            Interval(Integral, 1, None, closed="left"),
            Interval(RealNotInt, 0, 1, closed="right"),
            StrOptions({"sqrt", "log2"}),
            None,
        ],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
        "min_samples_leaf": [Interval(Integral, 1, None, closed="left")],
        "alpha": [Interval(Real, 0, 1, closed="right")],
        "non_monotone": ["boolean"],
        "max_samples": [Interval(Real, 0, 1, closed="right")],
    }

    def __init__(
        self,
        n_estimators: int = 500,
        max_depth: int | None = None,
        max_features: float | str | None = "sqrt",
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int | None = None,
        *,
        min_samples_leaf: int = 5,
        alpha: float = 1.0,
        non_monotone: bool = True,
        max_samples: float = SUBSAMPLE,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_depth = max_depth
        self.max_features = max_features
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.min_samples_leaf = min_samples_leaf
        self.alpha = alpha
        self.non_monotone = non_monotone
        self.max_samples = max_samples

    def fit(self, X: Any, y: Any, sample_weight: Sequence[float] | Array | None = None) -> Self:
        """Fit to `X` (rows, covariates) and two classes `y`. For a treatment rule, `y = W > 0` and weight `|W|`."""
        self._validate_params()
        self._levels = _levels(X)
        values, y = validate_data(self, self._coded(X), y, dtype=np.float64, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        if type_of_target(y) != "binary":
            raise ValueError("Only binary classification is supported; y has more than two classes.")
        weight = _check_sample_weight(sample_weight, values, dtype=np.float64, ensure_non_negative=True)
        if not weight.any():
            raise ValueError("sample_weight must hold at least one weight that is not zero.")
        self.classes_ = np.unique(y)
        values, y, weight = values[weight > 0], y[weight > 0], weight[weight > 0]
        benefit = np.where(y == self._positive_class(), weight, -weight)

        seed = self.random_state
        rng = np.random.default_rng(seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed)
        level_counts = np.array([len(self._levels.get(k, ())) for k in range(values.shape[1])])
        binned = bin_covariates(values, level_counts, bool(self.non_monotone))
        bags = draw_bags(np.arange(len(y)), self.n_estimators, rng, self.max_samples)
        growth = Growth(self._tried(values.shape[1]), self.min_samples_leaf, self.alpha, self.max_depth)
        # A leaf keeps its mean weight in each class; their difference is its mean W.
        by_class = np.column_stack([np.maximum(benefit, 0), np.maximum(-benefit, 0)])
        self._trees = grow(binned, benefit[:, None], by_class, bags, growth, rng, self.n_jobs or 1)
        return self

    def predict_benefit(self, X: Any) -> Array:
        """The mean signed weight (W) of each row's leaves, averaged over the trees, in the weights' unit."""
        second, first = self._class_weights(X).T
        return second - first

    def predict_proba(self, X: Any) -> Array:
        """Each class's share of the weight in a row's leaves, shape (rows, classes)."""
        weights = self._class_weights(X)[:, ::-1]
        if len(self.classes_) == 1:
            return np.ones((len(weights), 1))
        return weights / weights.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> Array:
        """The class with the greater weight; this is not a vote of the trees."""
        chosen = self.predict_proba(X).argmax(axis=1)
        return self.classes_[chosen]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.classifier_tags.multi_class = False
        return tags

    def _positive_class(self) -> Any:
        """The later of two classes. A lone class is positive unless it is False, 0 or below, as `W > 0` would be."""
        last = self.classes_[-1]
        if len(self.classes_) == 1 and isinstance(last, Real | np.bool_) and last <= 0:
            return None
        return last

    def _class_weights(self, X: Any) -> Array:
        check_is_fitted(self, "classes_")
        values = validate_data(self, self._coded(X), reset=False, dtype=np.float64, ensure_all_finite="allow-nan")
        return self._trees.contrasts(values, self.n_jobs or 1)

    def _coded(self, X: Any) -> Any:
        if not self._levels:
            return X
        if not isinstance(X, pd.DataFrame):
            raise ValueError("The forest was fitted with categorical columns, so X must be a DataFrame.")
        coded = X.copy()
        for column, levels in self._levels.items():
            if column < X.shape[1]:
                codes = levels.get_indexer(X.iloc[:, column].astype(object))
                coded.isetitem(column, np.where(codes < 0, np.nan, codes))
        return coded

    def _tried(self, covariates: int) -> int:
        share = self.max_features
        if isinstance(share, str):
            return math.ceil(math.sqrt(covariates) if share == "sqrt" else math.log2(covariates + 1))
        if isinstance(share, Integral):
            return int(share)
        return max(1, int((share or 1.0) * covariates))


def _levels(X: Any) -> dict[int, pd.Index]:
    """The levels of each categorical column, by its position."""
    found = {}
    for position, (name, column) in enumerate(X.items() if isinstance(X, pd.DataFrame) else ()):
        if isinstance(column.dtype, pd.CategoricalDtype) or not pd.api.types.is_numeric_dtype(column.infer_objects()):
            found[position] = pd.Index(sorted(column.dropna().unique(), key=str), dtype=object)
            if len(found[position]) > MAX_LEVELS:
                raise ValueError(f"Column '{name}' has more than {MAX_LEVELS} levels. Group them, or drop it.")
    return found
