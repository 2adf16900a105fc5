"""The compiled evidence updates, against the same formulas with a general matrix inverse."""

import numpy as np
import pytest

from ceitr_core.scores.evidence import by_evidence


def slowly(design, outcome, groups, penalty, variance, updates, learns_noise):
    noise, shrunk, penalty = 0.5 if learns_noise else 1.0, groups >= 0, penalty.copy()
    member, variance = groups[shrunk], np.full(groups.max() + 1, variance)
    for _ in range(updates):
        covariance = np.linalg.inv(design.T @ design / noise + np.diag(penalty))
        beta = covariance @ design.T @ outcome / noise
        determined = 1 - penalty * np.diag(covariance)
        if learns_noise:
            spare = max(len(outcome) - determined.sum(), 1)
            noise = max(((outcome - design @ beta) ** 2).sum() / spare, 1e-6)
        ratio = np.bincount(member, (penalty * beta**2)[shrunk]) / np.bincount(member, determined[shrunk])
        variance = np.maximum(variance * ratio, 1e-4 * noise)
        penalty[shrunk] = np.maximum((determined[shrunk] + 1) / (beta[shrunk] ** 2 + variance[member]), 0.05)
    return beta, penalty


@pytest.mark.parametrize("learns_noise", [False, True])
@pytest.mark.parametrize(("patients", "columns"), [(200, 5), (400, 60), (100, 300)])
def test_the_updates_are_those_of_the_formulas(patients, columns, learns_noise):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(patients, columns))
    design[:, 0], design[:, -1] = 1.0, design[:, -2]
    outcome = design[:, 1] - design[:, 2] + rng.normal(size=patients)
    outcome /= np.sqrt((outcome**2).mean())
    groups, penalty = np.append(-1, np.arange(columns - 1) % 2), np.append(1e-4, np.full(columns - 1, columns - 1))
    start = groups, penalty, 1 / (columns - 1), 10  # as in the working models

    found = by_evidence(design.T @ design, design.T @ outcome, *start, patients * learns_noise)

    for ours, right in zip(found, slowly(design, outcome, *start, learns_noise), strict=True):
        assert ours == pytest.approx(right, rel=1e-6)
