"""Omega(E) = sum of g_k (E - U_k)^(f/2), with the weights g_k of the levels from all rungs' histograms of U."""

import numpy as np

from ..density.constraints import choose_target
from ..density.ladder import Ladder
from ..density.reweighting import Measure
from ..errors import AnalysisError
from .terms import Fit, Terms, correlations, independent_share


class _Levels(Measure):
    def terms(self) -> Terms:
        powers = np.full(len(self.potential), self.target.freedom / 2)
        seen = self._counts * independent_share(self.ladder)
        return Terms(self._ln_weights, self._rows["weight"], self.potential, powers, seen)

    def goodness(self) -> tuple[float, float]:
        """Chi squared of each rung's own <U> against the joint fit's, and its degrees of freedom.

        The differences are correlated, so their sum of squares is scaled to a chi squared of equal mean and variance.
        """
        columns, squares = [], []
        for rung in self.rungs:
            weights = self.probabilities(self._own(rung))
            difference = rung.potential - self.mean(weights, self.potential)
            value, error = self.ladder.stretches.estimate(difference)
            own = self.ladder.stretches.estimate(rung.potential).error
            if not own:  # it never left one level, which is a fault only if the fit says that it should have
                square = self.mean(weights, (self.potential - rung.potential[0]) ** 2)[0]
                own = np.sqrt(square / (rung.samples * independent_share(self.ladder)))
                error = np.hypot(error, own) * (abs(value) > own)
            if error > 0.01 * own > 0:
                columns.append(difference)
                squares.append((value / error) ** 2)
        if not columns:
            return 0.0, 0.0
        count, noise = len(columns), len(columns) * (len(columns) - 1) / self.ladder.stretches.count
        freedom = count**2 / max(count, np.square(correlations(np.transpose(columns))).sum() - noise)
        return float(np.mean(squares) * freedom), float(freedom)


def fit_histograms(ladder: Ladder) -> Fit:
    groups, gaps = ladder.runs_of_overlap()
    if len(groups) > 1 and groups[-2][-1].energy > -1e-9 * groups[-2][-1].kt:
        other = ", or use the caloric method" * (ladder.run.ensemble.kind == "nve")
        raise AnalysisError(f"{gaps[0]} them{other}")
    levels = _Levels(ladder, groups[-1], choose_target(ladder), averages=False)
    notes = [f"only the rungs from {groups[-1][0].label} up are used, since {gap}" for gap in gaps]
    return Fit(levels.terms(), ladder.stretches.estimate, *levels.goodness(), notes)
