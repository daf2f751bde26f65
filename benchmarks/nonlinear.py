"""The paper's nonlinear formulations, (24) and (28), for general-purpose optimisers."""

import itertools
import time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize


class OutOfTime(Exception):
    pass


class Formulation:
    """The variables are the groups' spends, and the largest variance; both are of order 1."""

    def __init__(self, statistics, size, goal, time_limit):
        models = range(len(statistics.models))
        groups = [g for n in range(1, size + 1) for g in itertools.combinations(models, n)]
        self.costs = np.array([statistics.costs[list(group)].sum() for group in groups])
        self.high = np.array([0 in group for group in groups]) / self.costs
        factors = np.linalg.cholesky(statistics.correlation)
        self.targets = factors[:, 0]
        self.information = np.zeros((len(factors), len(groups), len(models), len(models)))
        for k, group in enumerate(groups):
            basis = np.linalg.qr(factors[:, group].swapaxes(1, 2))[0]
            self.information[:, k] = basis @ basis.swapaxes(1, 2) / self.costs[k]
        self.goal, self.deadline = goal, time.monotonic() + time_limit
        self.start = np.append(np.full(len(groups), 1 / len(groups)), 1.0)
        self.unit = 1.0
        self.unit = self.excess(self.start).max() + 1
        self.total = goal.get("budget") or self.unit / goal["normalized_tolerance"] ** 2
        self.latest = self.start

    def _solve(self, z):
        if time.monotonic() > self.deadline:
            raise OutOfTime
        self.latest = z.copy()
        psi = np.einsum("k,skij->sij", np.maximum(z[:-1], 1e-14), self.information)
        y = np.linalg.solve(psi, self.targets[:, :, None])[:, :, 0]
        return psi, y, np.einsum("skij,sj->ski", self.information, y)

    def excess(self, z):
        return (self._solve(z)[1] * self.targets).sum(axis=1) / self.unit - z[-1]

    def jacobian(self, z):
        _, y, images = self._solve(z)
        slopes = -np.einsum("ski,si->sk", images, y) / self.unit
        return np.column_stack([slopes, -np.ones(len(y))])

    def hessian(self, z, multipliers):
        psi, _, images = self._solve(z)
        parts = (m * a @ np.linalg.solve(p, a.T) for m, a, p in zip(multipliers, images, psi))
        return np.pad(2 * sum(parts) / self.unit, (0, 1))

    def quality(self):
        """Cost × largest normalised variance at the latest iterate: lower is better."""
        self.deadline, z = np.inf, self.latest
        return np.maximum(z[:-1], 0).sum() * (self.excess(z).max() + z[-1]) * self.unit


def solve(statistics, size, goal, optimiser, time_limit):
    """Return how it ended, and the quality that it reached."""
    form = Formulation(statistics, size, goal, time_limit)
    spend, level = 1 - np.eye(len(form.start))[-1], np.eye(len(form.start))[-1]
    objective, limited = (level, spend) if "budget" in goal else (spend, level)
    rows = np.array([limited, -np.append(form.high, 0) * form.total])
    common = {"fun": objective.dot, "x0": form.start, "jac": lambda z: objective, "tol": 1e-6}
    flat = np.zeros((len(objective),) * 2)
    try:
        if optimiser == "trust-constr":
            found = minimize(
                **common,
                method="trust-constr",
                hess=lambda z: flat,
                bounds=Bounds(0, np.inf, keep_feasible=True),
                constraints=[
                    LinearConstraint(rows, ub=[1, -1]),
                    NonlinearConstraint(form.excess, -np.inf, 0, form.jacobian, form.hessian),
                ],
                options={"maxiter": 5000, "gtol": 1e-14, "xtol": 1e-10, "barrier_tol": 1e-9},
            )
        else:
            from cyipopt import minimize_ipopt

            linear = {"fun": lambda z: [1, -1] - rows @ z, "jac": lambda z: -rows}
            curved = {"fun": lambda z: -form.excess(z), "jac": lambda z: -form.jacobian(z)}
            found = minimize_ipopt(
                **common,
                hess=lambda z: flat,
                bounds=[(0, None)] * len(objective),
                constraints=[
                    {"type": "ineq", **linear, "hess": lambda z, m: flat},
                    {"type": "ineq", **curved, "hess": lambda z, m: -form.hessian(z, m)},
                ],
                options={"bound_relax_factor": 1e-30, "honor_original_bounds": "yes", "sb": "yes"},
            )
        form.latest = found.x
        ending = "converged" if found.success else "failed"
    except OutOfTime:
        ending = "out of time"
    return ending, form.quality()
