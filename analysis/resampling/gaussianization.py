"""The iterative nonlinear Gaussianization algorithm (Chang 2003, section IV) as a scikit-learn transformer."""

import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, check_scalar, validate_data

from ..errors import AnalysisError
from ..series.statistics import Array
from .basis import Basis
from .flow import Affine, Iteration, Layer, Marginals, backward, forward, gaussianize, log_density
from .marginal import Levels, Marginal

Seed = int | np.random.Generator | np.random.RandomState | None


class INGA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """An invertible map from a sample to independent standard normal variables, and so a model of its density.

    Each iteration normalizes, decorrelates by PCA, and sends every marginal through its distribution function
    and the inverse normal. New samples follow the fitted ones: they hold no information that those lack.

    A constant column, or one that is linear in earlier ones, transforms to its residual (zero) and keeps its
    relation in new samples. A column with many ties is discrete: new samples take the values seen, and the
    density spreads each value's probability over the cell about it, pooling rare values if there are many.

    Parameters
    ----------
    max_iter : the most iterations.
    significance : stop once the p-value of the test of joint normality exceeds this.
    random_state : seeds the search for rotations and the breaking of ties.

    Attributes
    ----------
    history_ : an `Iteration` for the input and for each iteration after it.
    n_iter_, converged_ : how many iterations were made, and whether the test then passed.
    rank_ : the number of columns that are neither constant nor collinear.
    entropy_, entropy_err_ : the differential entropy in nats; -inf below full rank.
    mutual_information_, mutual_information_err_ : the columns' entropies less the joint one; inf if some are
        collinear. Both errors are those of sampling, for independent rows, and leave out the fit's bias.
    """

    def __init__(self, max_iter: int = 100, significance: float = 0.05, random_state: Seed = 0) -> None:
        self.max_iter = max_iter
        self.significance = significance
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None) -> "INGA":
        """Run the forward process on X, of shape (samples, variables), and record it."""
        check_scalar(self.max_iter, "max_iter", Integral, min_val=1)
        check_scalar(self.significance, "significance", Real, min_val=0.005, max_val=0.995)
        data = np.ascontiguousarray(validate_data(self, X, dtype=np.float64).T)
        variables, count = data.shape
        if count < (fewest := max(10, variables + 2)):
            raise AnalysisError(
                f"INGA got {count} sample(s) of {variables} variable(s) and needs {fewest}: give it more rows"
            )
        rng = _generator(self.random_state)
        self._basis = Basis(data)
        free = self._basis.split(data)[0]
        self.rank_, self._n_features_out = len(free), variables
        self._levels = {i: levels for i, row in enumerate(data) if (levels := Levels(row)).tied}
        self._cells = {k: Levels(free[k]) for k, i in enumerate(self._basis.free) if i in self._levels}
        self._shear = _shear(free, list(self._cells))
        sheared = self._shear.forward(free)[0]
        for k, cells in self._cells.items():
            sheared[k] = free[k] = cells.spread(free[k], rng)
        scores = Marginals({k: cells.marginal() for k, cells in self._cells.items()})
        self._layers: list[Layer] = [self._shear, scores]
        start, log_jacobian = forward([scores], sheared)
        self.history_: list[Iteration] = []
        joint = np.zeros(count)
        if self.rank_:
            layers, self.history_, joint = gaussianize(start, self.max_iter, self.significance, rng)
            self._layers += layers
        self.n_iter_ = max(len(self.history_) - 1, 0)
        self.converged_ = not self.rank_ or self.history_[-1].p_value > self.significance
        self._measure(free, joint + log_jacobian)
        if not self.converged_:
            warnings.warn(
                f"the sample is not yet jointly normal after {self.n_iter_} iterations: raise max_iter, or take "
                "the logarithm of a column that spans decades",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def transform(self, X: ArrayLike) -> Array:
        """The forward process."""
        free, residual = self._split(X)
        z = np.empty((self.n_features_in_, free.shape[1]))
        z[self._basis.free], z[self._basis.bound] = forward(self._layers, free)[0], residual
        return z.T

    def inverse_transform(self, X: ArrayLike) -> Array:
        """The backward process."""
        check_is_fitted(self)
        z = check_array(X, dtype=np.float64).T
        if len(z) != self.n_features_in_:
            raise AnalysisError(f"X has {len(z)} columns, but INGA was fitted to {self.n_features_in_}")
        return self._basis.join(backward(self._layers, z[self._basis.free]), z[self._basis.bound]).T

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """New rows: independent normal variables sent through the backward process."""
        check_is_fitted(self)
        check_scalar(n_samples, "n_samples", Integral, min_val=1)
        free = backward(self._layers[1:], _generator(random_state).standard_normal((self.rank_, n_samples)))
        for k, cells in self._cells.items():
            free[k] = cells.nearest(free[k])
        data = self._basis.join(self._shear.backward(free))
        for i, levels in self._levels.items():
            if i in self._basis.free:  # undoes the rounding of normalization
                data[i] = levels.nearest(data[i])
        return data.T

    def score_samples(self, X: ArrayLike) -> Array:
        """The logarithm of the density. Below full rank it is that of the free columns, and -inf off their span."""
        free, residual = self._split(X)
        scores = log_density(*forward(self._layers, free)) - np.log(self._basis.scale[self._basis.free]).sum()
        return np.where(self._basis.holds(residual), scores, -np.inf)

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The mean of `score_samples`."""
        return float(self.score_samples(X).mean())

    def _split(self, X: ArrayLike) -> tuple[Array, Array]:
        check_is_fitted(self)
        return self._basis.split(validate_data(self, X, dtype=np.float64, reset=False).T)

    def _measure(self, free: Array, joint: Array) -> None:
        """Entropy and mutual information, as means of log densities over the fitted sample."""
        basis, root = self._basis, np.sqrt(len(joint))
        surprise = np.log(basis.scale).sum() - joint
        self.entropy_, self.entropy_err_ = float(surprise.mean()), float(surprise.std() / root)
        alone = Marginals(
            {k: self._cells[k].marginal() if k in self._cells else Marginal.fit(row) for k, row in enumerate(free)}
        )
        shared = joint - log_density(*forward([alone], free)) if self.rank_ > 1 else np.zeros(1)
        self.mutual_information_, self.mutual_information_err_ = float(shared.mean()), float(shared.std() / root)
        if basis.bound:
            self.entropy_, self.entropy_err_ = -np.inf, 0.0
        if not basis.constant[basis.bound].all():
            self.mutual_information_, self.mutual_information_err_ = np.inf, 0.0


def _shear(free: Array, discrete: list[int]) -> Affine:
    """Take from the continuous variables what is linear in the discrete ones, whose rare levels a fit would blur."""
    matrix, continuous = np.eye(len(free)), [k for k in range(len(free)) if k not in discrete]
    if discrete and continuous:
        matrix[np.ix_(continuous, discrete)] = -np.linalg.lstsq(free[discrete].T, free[continuous].T)[0].T
    return Affine(np.zeros(len(free)), matrix)


def _generator(seed: Seed) -> np.random.Generator:
    return np.random.default_rng(seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed)
