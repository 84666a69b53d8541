"""The NumPy SVR against scikit-learn's on the same kernel."""

import numpy as np
import pytest
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.svm import SVR

from edge.forecast.svr import fit_svr, own_pull, student_t


def kernel(a, b):
    return 1 / (1 + euclidean_distances(a, b, squared=True))


def test_kernel_is_one_over_one_plus_squared_distance():
    values = student_t(np.array([[1.0, 2.0]]), np.array([[1.0, 2.0], [4.0, 6.0]]))
    assert values[0] == pytest.approx([1, 1 / 26])


@pytest.mark.parametrize(("c", "epsilon"), [(1, 0.1), (0.06, 0.05), (10, 0.01)])
@pytest.mark.parametrize("weighted", [False, True])
def test_agrees_with_scikit_learn(c, epsilon, weighted):
    random = np.random.default_rng(1)
    x, new = random.normal(size=(2, 300, 4))
    x[:20] = x[20:40]  # equal rows with different targets leave a pair without curvature
    y = np.sin(x[:, 0]) + x[:, 1] * x[:, 2] + random.normal(0, 0.3, len(x))
    weights = random.uniform(0.2, 2, len(x)) if weighted else np.ones(len(x))
    oracle = SVR(kernel=kernel, C=c, epsilon=epsilon, tol=1e-5).fit(x, y, sample_weight=weights)
    ours = fit_svr(x, y, c * weights, epsilon, tolerance=1e-5)
    assert ours.predict(new) == pytest.approx(oracle.predict(new), abs=1e-3)


def test_a_constant_needs_no_support_vectors():
    svr = fit_svr(np.arange(10.0)[:, None], np.full(10, 3.0), 1, 0.1)
    assert len(svr.support) == 0
    assert svr.predict(np.array([[99.0]])) == pytest.approx([3])


def test_own_pull_predicts_what_refitting_without_each_row_gives():
    random = np.random.default_rng(2)
    x = random.normal(size=(80, 2))
    y, c = np.sin(x[:, 0]) + random.normal(0, 0.3, len(x)), np.full(len(x), 0.3)
    svr = fit_svr(x, y, c, 0.1, tolerance=1e-5)
    oracle = SVR(kernel="precomputed", C=0.3, epsilon=0.1, tol=1e-5)
    gram, left_out = kernel(x, x), []
    for row, rest in enumerate(~np.eye(len(x), dtype=bool)):
        left_out.append(oracle.fit(gram[rest][:, rest], y[rest]).predict(gram[[row]][:, rest])[0])
    pull = svr.predict(x) - left_out
    assert np.abs(own_pull(svr, x, c) - pull).mean() < 0.5 * np.abs(pull).mean()
