import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from omegafarm.analysis import AnalysisError
from omegafarm.analysis.resampling.gaussianization import INGA
from omegafarm.analysis.resampling.marginal import Marginal
from omegafarm.analysis.resampling.normality import mesh_error, normality


def cigar(rng, n):
    return np.column_stack([rng.uniform(-3, 3, n), rng.normal(0, 0.2, n)]) @ np.array([[0.8, 0.6], [-0.6, 0.8]])


def ring(rng, n):
    angle = rng.uniform(0, 2 * np.pi, n)
    return rng.normal(1, 0.1, (n, 1)) * np.column_stack([np.cos(angle), np.sin(angle)])


def banana(rng, n):
    x = rng.normal(size=n)
    return np.column_stack([x, x**2 + rng.normal(0, 0.3, n)])


def cross(rng, n):
    return rng.normal(size=(n, 2)) * np.where(rng.random((n, 1)) < 0.5, [1, 0.1], [0.1, 1])


def mixture(rng, n):
    fixed = np.random.default_rng(5)
    centres, shapes = 2.5 * fixed.normal(size=(3, 5)), 0.3 * fixed.normal(size=(3, 5, 5)) + 0.7 * np.eye(5)
    which = rng.integers(3, size=n)
    return centres[which] + np.einsum("nij,nj->ni", shapes[which], rng.normal(size=(n, 5)))


@pytest.fixture(scope="module", params=[cigar, ring, banana, cross, mixture])
def fitted(request):
    rng = np.random.default_rng(0)
    data = request.param(rng, 20_000)
    return INGA().fit(data), data, request.param(rng, 4000)


def accuracy(one, other):
    """Of a classifier that tells two samples apart: 0.5 is chance, with a standard error of 0.008 here."""
    data, labels = np.vstack([one, other]), np.repeat([0, 1], len(one))
    classifier = HistGradientBoostingClassifier(max_iter=40, random_state=0)
    return classifier.fit(data[::2], labels[::2]).score(data[1::2], labels[1::2])


def test_forward_then_backward_returns_data_and_far_points(fitted):
    model, data, held_out = fitted
    for points in (data, held_out, 30 * held_out, 1e4 * held_out[:100]):
        assert np.isfinite(model.score_samples(points)).all()
        assert np.abs(model.inverse_transform(model.transform(points)) - points).max() < 1e-8


def test_a_classifier_can_barely_tell_new_samples(fitted, request):
    model, data, held_out = fitted
    found = accuracy(held_out, model.sample(len(held_out), 1))
    normal = np.random.default_rng(1).multivariate_normal(data.mean(axis=0), np.cov(data.T), len(held_out))
    print(f"{request.node.name}: {model.n_iter_} iterations, {found:.3f}; normal fit {accuracy(held_out, normal):.3f}")
    assert found < 0.56


def test_the_classifier_tells_a_ring_from_a_normal_fit():
    rng = np.random.default_rng(0)
    assert accuracy(ring(rng, 4000), rng.normal(0, 0.71, (4000, 2))) > 0.75


def test_variances_hold_to_one_percent(fitted):
    model, data, _ = fitted
    assert model.sample(1_000_000, 2).var(axis=0) == pytest.approx(data.var(axis=0), rel=0.01)


def test_the_density_integrates_to_one(fitted):
    """By importance sampling from a wide normal distribution, which knows nothing of the model."""
    model, data, _ = fitted
    proposal = multivariate_normal(data.mean(axis=0), 2 * np.cov(data.T), seed=3)
    points = proposal.rvs(200_000)
    weights = np.exp(model.score_samples(points) - proposal.logpdf(points))
    error = weights.std() / np.sqrt(len(weights))
    assert abs(weights.mean() - 1) < 4 * error < 0.12


def test_the_density_is_the_jacobian_of_the_map(fitted):
    model, _, held_out = fitted
    points, steps = held_out[:50], 1e-7 * np.eye(held_out.shape[1])
    jacobian = np.stack([model.transform(points + h) - model.transform(points - h) for h in steps], axis=-1) / 2e-7
    expected = multivariate_normal(np.zeros(len(steps))).logpdf(model.transform(points))
    assert model.score_samples(points) == pytest.approx(expected + np.linalg.slogdet(jacobian)[1], abs=1e-3)


def test_it_stops_when_the_test_first_passes(fitted):
    model, _, _ = fitted
    first, *middle, last = model.history_
    assert model.converged_ and len(model.history_) == model.n_iter_ + 1
    assert all(each.p_value <= 0.05 for each in (first, *middle)) and last.p_value > 0.05
    assert last.mesh_error < 0.03 < first.mesh_error


def test_it_rotates_on_where_pca_stalls():
    """A cross turned by 22.5 degrees has no correlation, and looks alike along the axes and the diagonals."""
    c, s = np.cos(np.pi / 8), np.sin(np.pi / 8)
    model = INGA().fit(cross(np.random.default_rng(0), 5000) @ np.array([[c, s], [-s, c]]))
    assert model.converged_ and model.history_[1].rotation == "search"


def test_too_few_iterations_are_reported():
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        assert not INGA(max_iter=1).fit(ring(np.random.default_rng(0), 5000)).converged_


@pytest.mark.parametrize(("variables", "count"), [(1, 30), (2, 2000), (5, 500)])
def test_the_normality_test_is_calibrated(variables, count):
    rng, trials = np.random.default_rng(2), 400
    values = np.array([normality(rng.normal(size=(variables, count)))[1] for _ in range(trials)])
    for level in (0.05, 0.5):  # the simulated null has as many draws, and as much noise
        assert abs((values <= level).mean() - level) < 3.5 * np.sqrt(2 * level * (1 - level) / trials)


def test_the_normality_test_rejects_dependence_with_normal_marginals():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    assert normality(np.array([x, x * rng.choice([-1, 1], 1000)]))[1] < 0.01


def test_mesh_error_of_one_point_by_hand():
    """Midway between four nodes a point gives each a quarter."""
    nodes = np.linspace(-6, 6, 15)
    gap = np.exp(-(nodes[:, None] ** 2 + nodes**2) / 2) / (2 * np.pi) * (6 / 7) ** 2
    gap[7:9, 7:9] -= 0.25
    assert mesh_error(np.full((2, 1), 3 / 7)) == pytest.approx(np.sqrt((gap**2).sum()))


def test_entropy_and_mutual_information_of_a_warped_normal_pair():
    rho = 0.8
    data = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 20_000)
    information = -np.log(1 - rho**2) / 2
    entropy = np.log(2 * np.pi * np.e) - information
    warped = np.column_stack([np.exp(data[:, 0] / 2), 7 * data[:, 1]])  # adds <x/2> + ln(1/2) + ln 7
    for sample, expected in ((data, entropy), (warped, entropy + np.log(3.5))):
        model = INGA().fit(sample)
        assert abs(model.entropy_ - expected) < 4 * model.entropy_err_
        assert abs(model.mutual_information_ - information) < 4 * model.mutual_information_err_


def test_entropy_of_a_ring():
    """A thin ring has the entropy of its radius, and ln(2 pi r) more."""
    model = INGA().fit(ring(np.random.default_rng(0), 20_000))
    expected = np.log(2 * np.pi * np.e * 0.01) / 2 + np.log(2 * np.pi) - 0.005
    assert abs(model.entropy_ - expected) < 4 * model.entropy_err_
    assert model.mutual_information_ > 0.5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learn_accepts_it():
    check_estimator(INGA())
    data = banana(np.random.default_rng(0), 1000)
    pipeline = make_pipeline(StandardScaler(), INGA()).fit(data)
    assert pipeline.inverse_transform(pipeline.transform(data)) == pytest.approx(data, abs=1e-8)
    assert list(pipeline.get_feature_names_out()) == ["inga0", "inga1"]


def test_constant_and_collinear_columns_keep_their_relations():
    x, y = banana(np.random.default_rng(0), 2000).T
    data = np.column_stack([np.full_like(x, 0.1), x, 1e6 - 3 * x, y])
    model = INGA().fit(data)
    new = model.sample(1000, 0)
    assert model.rank_ == 2 and (new[:, 0] == 0.1).all()
    assert new[:, 2] == pytest.approx(1e6 - 3 * new[:, 1], abs=1e-8)
    assert model.inverse_transform(model.transform(data + 1)) == pytest.approx(data + 1, abs=1e-8)
    assert np.isfinite(model.score_samples(data)).all() and np.isneginf(model.score_samples(data + 1)).all()
    assert (model.entropy_, model.mutual_information_) == (-np.inf, np.inf)
    assert (INGA().fit(np.ones((20, 2))).sample(3) == 1).all()


def test_tied_values_keep_their_levels_and_shares():
    rng = np.random.default_rng(0)
    level = rng.choice([-7.0, -1.0, 0.0], 5000, p=[0.03, 0.27, 0.7])
    data = np.column_stack([level, level / 3 + rng.normal(size=5000), np.maximum(rng.normal(size=5000), 0)])
    model = INGA().fit(data)
    new = model.sample(100_000, 0)
    assert set(new[:, 0]) == {-7, -1, 0}
    for column, value in ((0, -7), (0, 0), (2, 0)):
        share = (data[:, column] == value).mean()
        assert abs((new[:, column] == value).mean() - share) < 2 * np.sqrt(share * (1 - share) / 5000)
    assert np.corrcoef(new.T) == pytest.approx(np.corrcoef(data.T), abs=3 / np.sqrt(5000))
    assert model.inverse_transform(model.transform(data)) == pytest.approx(data, abs=1e-8)


@pytest.mark.parametrize("decimals", [2, 3])
def test_rounded_data_has_the_density_of_what_was_rounded(decimals):
    data, held_out = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (2, 5000))
    data, entropy = data.round(decimals), np.log(2 * np.pi * np.e * 0.8)
    model = INGA().fit(data)
    assert abs(model.entropy_ - entropy) < 4 * model.entropy_err_
    assert abs(model.score(held_out) + entropy) < 4 * model.entropy_err_
    new = model.sample(400_000, 0)
    assert set(new[:, 0]) <= set(data[:, 0])
    assert new.var(axis=0) == pytest.approx(data.var(axis=0), rel=0.01)


def test_neither_an_outlier_nor_many_decades_distort_the_bulk():
    rng, shares = np.random.default_rng(0), np.array([0.1, 0.5, 0.9])
    outliers = [np.vstack([rng.normal(size=(5000, 2)), [far, 0]]) for far in (1e4, 1e8)]
    for data in (*outliers, rng.lognormal(0, 4, (5000, 1))):
        new = INGA().fit(data).sample(50_000, 0)
        below = (new[:, :1] < np.quantile(data[:, 0], shares)).mean(axis=0)
        assert below == pytest.approx(shares, abs=4 * 0.5 / np.sqrt(5000))


@pytest.mark.parametrize("shape", [(9, 1), (12, 11)])
def test_too_few_samples_are_refused(shape):
    with pytest.raises(AnalysisError, match="give it more rows"):
        INGA().fit(np.random.default_rng(0).normal(size=shape))


def test_heavy_tails_do_not_distort_the_bulk():
    data = np.random.default_rng(0).standard_cauchy((5000, 2))
    model = INGA().fit(data)
    assert model.inverse_transform(model.transform(data)) == pytest.approx(data, abs=1e-8)
    assert (np.abs(model.sample(50_000, 0)) < 1).mean(axis=0) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(5000))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.floats(-100, 100), min_size=10, max_size=200).filter(lambda values: np.ptp(values) > 1e-3))
def test_a_marginal_map_is_strictly_monotone_and_inverts(values):
    marginal = Marginal.fit(np.array(values))
    x = np.linspace(-300, 300, 1201)
    z, log_slope = marginal.forward(x)
    assert (np.diff(z) > 0).all() and np.isfinite(log_slope).all()
    assert marginal.backward(z) == pytest.approx(x, abs=1e-8)
