"""The class that scripts for the older package derive from."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtri

from ...execution.engines.launch import default_communicator, mpi
from ...execution.engines.mpi import on_root
from ...mlblue.allocation.allocate import allocate
from ...mlblue.allocation.correlation import allow_for_small_pilot
from ...mlblue.plan import Plan
from ...mlblue.statistics import Statistics, read_archive
from ...support import checks, files
from ...support.errors import BluestError, InputError, warn
from . import plans
from .covariances import Covariances, by_output, completed
from .sampling import Measurement, ScriptSampler, pooled

BLUESTError = BluestError
Answer = tuple[list[Any], np.ndarray, float]
DEFAULTS: dict[str, Any] = {
    "verbose": True,
    "comm": None,
    "covariance_estimation_samples": 100,
    "sample_batch_size": 1,
    "samplefile": None,
    "outputs_to_save": None,
    "remove_uncorrelated": True,
    "on_failure": "raise",
    # Our own optimiser needs none of the following.
    "skip_projection": False,
    "optimization_solver": "cvxopt",
    "spg_params": {},
}
BY_CHANCE = 1e-3  # the probability that the samples refute a right prediction of their error


class BLUEProblem:
    """Runs a script for the package by the paper's authors. Override `sampler` and `evaluate`.

    Args:
        M: The number of models. Model 0 is the high-fidelity one.
        C: The covariance of the shape (M, M), or a list with one for each output. An entry of NaN
            is estimated by a pilot, inf forbids coupling that pair, and 0 makes it uncorrelated.
        costs: Of the shape (M,); by default the models are timed.
        mlmc_variances: Shaped like `C`, with Var(Pᵢ − Pⱼ) above the diagonal. Only MLMC reads it.
        datafile: An archive from `save_graph_data`, in place of `C` and the pilot.
        n_outputs: The number of outputs.
        **params: `verbose`, `comm`, `covariance_estimation_samples`, `sample_batch_size`,
            `samplefile`, `outputs_to_save` and `remove_uncorrelated`.
            With `on_failure="skip"`, a sample with NaN or infinity is left out, and is no error.
    """

    def __init__(
        self,
        M: int,
        C: Any = None,
        costs: Any = None,
        mlmc_variances: Any = None,
        datafile: files.PathLike | None = None,
        n_outputs: int = 1,
        **params: Any,
    ) -> None:
        self.M = checks.whole(M, "M", 1)
        self.n_outputs = checks.whole(n_outputs, "n_outputs", 1)
        self.params = {**DEFAULTS, **params}
        checks.position(self.params["on_failure"], ("raise", "skip"), "on_failure")
        if self.params["comm"] is None:
            self.params["comm"] = default_communicator()
            with contextlib.suppress(ImportError, RuntimeError):
                self.params["comm"] = self.params["comm"] or mpi().COMM_SELF
        if unknown := params.keys() - DEFAULTS:
            self._warn(f"These options have no meaning for bluest: {', '.join(sorted(unknown))}.")
        self._arguments: dict[str, Any] = {}  # of the last call of `setup_solver`
        self._plan: Plan | None = None  # its plan, if that is in whole numbers

        if datafile is None:
            matrices = self._piloted(by_output(C, n_outputs, M, "C"))
        else:
            stored, stored_costs, differences = read_archive(datafile)
            matrices = by_output(stored[:n_outputs], n_outputs, M, f"C in {datafile}")
            mlmc_variances = None if differences is None else differences[:n_outputs]
            costs = stored_costs if costs is None else costs
        if costs is None:
            costs = list(map(ScriptSampler(self).seconds, range(M)))
        self._known = Covariances(
            matrices,
            by_output(mlmc_variances, n_outputs, M, "mlmc_variances"),
            checks.positive_each(costs, list(map(str, range(M))), "costs", "model"),
        )

    def sampler(self, ls: list[int]) -> Sequence[Any]:
        """Return an input for each of the models `ls`, or a batch if there is a second argument."""
        raise NotImplementedError("A BLUEProblem needs the method sampler(self, ls).")

    def evaluate(self, ls: list[int], samples: Sequence[Any]) -> Sequence[Any]:
        """Return for each output a list with the value of each of the models `ls` on its input."""
        raise NotImplementedError("A BLUEProblem needs the method evaluate(self, ls, samples).")

    def get_models_inner_products(self) -> Sequence[Any]:
        """Return a function f(a, b) for each output; by default the Euclidean product."""
        return [np.vdot] * self.n_outputs

    def get_comm(self) -> Any:
        """Return the communicator between the teams that share the sampling."""
        return self.params["comm"]

    def get_costs(self) -> np.ndarray:
        return self._known.costs.copy()

    def get_covariances(self) -> list[np.ndarray]:
        return list(self._known.matrices.copy())

    def get_correlations(self) -> list[np.ndarray]:
        return list(self._known.statistics(uncouple=False).correlation)

    def get_mlmc_variances(self) -> list[np.ndarray]:
        return list(self._known.mlmc_variances())

    def get_covariance(self, n: int = 0) -> np.ndarray:
        return self.get_covariances()[n]

    def get_correlation(self, n: int = 0) -> np.ndarray:
        return self.get_correlations()[n]

    def get_mlmc_variance(self, n: int = 0) -> np.ndarray:
        return self.get_mlmc_variances()[n]

    def save_graph_data(self, filename: files.PathLike) -> None:
        """Write the covariances and the costs to `filename`, for use as a `datafile`."""
        on_root(lambda: self._known.save(filename), comm=self.get_comm())

    def setup_solver(
        self,
        K: int = 4,
        budget: float | None = None,
        eps: Any = None,
        groups: Any = None,
        multi_groups: Any = None,
        solver: str | None = None,
        continuous_relaxation: bool = False,
        max_model_samples: Any = None,
        optimization_solver_params: Any = None,
    ) -> dict[str, Any]:
        """Plan MLBLUE with groups of up to `K` models, for a `budget` or a standard error `eps`."""
        known = self._statistics()
        request = plans.goal(budget, eps)
        if multi_groups is not None:
            request["groups"] = dict(zip(known.outputs, map(self._existing, multi_groups)))
        elif groups is not None:
            request["groups"] = self._existing(groups)
        else:
            request["max_group_size"] = K
        if max_model_samples is not None:
            caps = zip(known.models, max_model_samples, strict=True)
            request["max_samples"] = {name: int(cap) for name, cap in caps if cap < np.inf}
        plan = self._allocate(known, integer=not continuous_relaxation, **request)
        self._plan = None if continuous_relaxation else plan
        self._arguments = plans.given(
            K=K,
            budget=budget,
            eps=eps,
            groups=groups,
            multi_groups=multi_groups,
            max_model_samples=max_model_samples,
        )
        return plans.mlblue_data(plan)

    def solve(
        self,
        K: int | None = None,
        budget: float | None = None,
        eps: Any = None,
        groups: Any = None,
        multi_groups: Any = None,
        solver: str | None = None,
        verbose: bool = True,
        continuous_relaxation: bool = False,
        max_model_samples: Any = None,
        optimization_solver_params: Any = None,
    ) -> Answer:
        """Run MLBLUE, and return the means, their errors and the cost.

        The last plan is used again, unless the call gives an argument that differs from that
        plan's. `K` is 4 in a new plan, if it is not given.
        """
        asked = plans.given(
            K=K,
            budget=budget,
            eps=eps,
            groups=groups,
            multi_groups=multi_groups,
            max_model_samples=max_model_samples,
        )
        is_new = not asked.items() <= self._arguments.items()
        if is_new and asked.keys() & {"budget", "eps"}:  # a call with a goal stands for itself
            self.setup_solver(**asked)
        elif is_new or not self._plan:
            earlier = dict(self._arguments)
            if is_new and asked.keys() & {"K", "groups", "multi_groups"}:
                earlier.update(groups=None, multi_groups=None)
            self.setup_solver(**earlier | asked)
        assert self._plan
        return self._run(plans.plan_terms(self._plan), self._plan.stderr.values())

    def setup_mlmc(
        self, budget: float | None = None, eps: Any = None, continuous_relaxation: bool = False
    ) -> dict[str, Any]:
        """Plan multilevel Monte Carlo. "models" is the chain, with one count for each level."""
        known = self._statistics()
        request = plans.goal(budget, eps)
        request.update(method="mlmc", integer=not continuous_relaxation)

        def best_chain() -> list[int]:
            try:
                plan = allocate(self._known.for_mlmc(known), **request)
            except InputError:  # the differences fit no one covariance
                plan = allocate(known, **request)
            return plans.mlmc_data(plan)["models"]

        chain = on_root(best_chain, comm=self.get_comm())
        return plans.mlmc_data(self._allocate(self._known.for_mlmc(known, chain), **request))

    def setup_mfmc(
        self,
        budget: float | None = None,
        eps: Any = None,
        continuous_relaxation: bool = False,
        small_budget: bool = False,
    ) -> dict[str, Any]:
        """Plan multifidelity Monte Carlo. The counts are each model's total."""
        known = self._statistics()
        request = plans.goal(budget, eps)
        plan = self._allocate(known, method="mfmc", integer=not continuous_relaxation, **request)
        return plans.mfmc_data(plan, known.covariance)

    def solve_mlmc(
        self,
        budget: float | None = None,
        eps: Any = None,
        mlmc_data: Mapping[str, Any] | None = None,
    ) -> Answer:
        """Run MLMC for a goal, or as `mlmc_data` from `setup_mlmc` says."""
        data = mlmc_data or self.setup_mlmc(budget, eps)
        return self._run(plans.mlmc_terms(data, self.n_outputs), data["errors"])

    def solve_mfmc(
        self,
        budget: float | None = None,
        eps: Any = None,
        mfmc_data: Mapping[str, Any] | None = None,
        continuous_relaxation: bool = False,
    ) -> Answer:
        """Run MFMC for a goal, in whole numbers, or as `mfmc_data` from `setup_mfmc` says."""
        data = mfmc_data or self.setup_mfmc(budget, eps)
        return self._run(plans.mfmc_terms(data, self.n_outputs), data["errors"])

    def solve_mc(self, budget: float | None = None, eps: Any = None) -> Answer:
        """Run plain Monte Carlo on model 0."""
        plan = self._allocate(self._statistics(), method="mc", **plans.goal(budget, eps))
        return self._run(plans.plan_terms(plan), plan.stderr.values())

    def complexity_test(self, eps: Sequence[Any], K: int = 3) -> tuple[np.ndarray, float]:
        """Return the cost for each of `eps`, and the slope of its log₂ against the position."""
        costs = np.array([self.setup_solver(K, eps=each)["total_cost"] for each in eps])
        return costs, float(np.polyfit(range(len(costs)), np.log2(costs), 1)[0])

    def variance_test(
        self, budget: float | None = None, eps: Any = None, K: int = 3, N: int = 50, **options: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the predicted standard errors, and the scatter of `N` whole runs."""
        predicted = self.setup_solver(K, budget, eps, **options)["errors"]
        runs = [self.solve()[0] for _ in range(checks.whole(N, "N", 2))]
        squares = [
            pooled([Measurement(1, np.array([mean])) for mean in means], product).squares.item()
            for means, product in zip(zip(*runs), self.get_models_inner_products())
        ]
        return predicted, np.sqrt(np.divide(squares, N - 1))

    def _piloted(self, matrices: np.ndarray) -> np.ndarray:
        """Fill in the entries of `C` that are NaN by a pilot, and turn infinity into our NaN."""
        unknown = np.isnan(matrices).any(axis=0)
        models = np.flatnonzero((unknown | unknown.T).any(axis=0)).tolist()
        if models:
            size = checks.whole(self.params["covariance_estimation_samples"], "The pilot's size", 2)
            found = ScriptSampler(self).group(models, size)
            for n, each in enumerate(found):
                if np.isnan(matrices[n, 0, 0]) and not each.squares[0, 0]:
                    raise InputError(
                        f"Output {n} of model 0 never changed in {each.samples} pilot samples, so "
                        "its error cannot be predicted. A rare event may have been missed. Raise "
                        "covariance_estimation_samples, or give the covariance as C."
                    )
            covariance = [each.squares / each.samples for each in found]
            measured = Statistics(covariance, np.ones(len(models)), samples=found[0].samples)
            block = np.ix_(range(self.n_outputs), models, models)
            matrices[block] = completed(matrices[block], allow_for_small_pilot(measured).covariance)
        matrices[np.isinf(matrices) | np.isinf(matrices).swapaxes(1, 2)] = np.nan
        return matrices

    def _statistics(self) -> Statistics:
        return self._known.statistics(uncouple=self.params["remove_uncorrelated"])

    def _existing(self, groups: Sequence[Sequence[int]]) -> list[list[int]]:
        """Return the groups whose models all exist."""
        return [list(map(int, group)) for group in groups if len(group) and max(group) < self.M]

    def _allocate(self, known: Statistics, **request: Any) -> Plan:
        plan = on_root(lambda: allocate(known, **request), comm=self.get_comm())
        if self.params["verbose"] and self._is_root():
            print(plan)
        return plan

    def _run(self, planned: Iterable[plans.Term], predicted: Iterable[float]) -> Answer:
        """Sample the groups, and return the means, their errors and the cost."""
        terms = list(planned)
        sampler = ScriptSampler(self)
        found = [sampler.group(term.models, term.samples) for term in terms]
        thinning = max(term.samples / outputs[0].samples for term, outputs in zip(terms, found))
        if thinning > 1:
            self._warn(
                "Samples with NaN or infinity were skipped. The means are therefore conditional "
                "on success, which biases them by more than the errors show."
            )
        means = []
        errors = []
        for n, error in enumerate(predicted):
            weighted = [(term.weights[n], outputs[n]) for term, outputs in zip(terms, found)]
            means.append(sum(np.tensordot(weights, each.means, 1) for weights, each in weighted))
            errors.append(_checked_variance(thinning * error**2, weighted))
        cost = sum(term.samples * self._known.costs[term.models].sum() for term in terms)
        return means, np.sqrt(errors), float(cost)

    def _warn(self, message: str) -> None:
        if self._is_root():
            warn([message])

    def _is_root(self) -> bool:
        return not getattr(self.get_comm(), "rank", 0)


def _checked_variance(predicted: float, groups: Iterable[tuple[np.ndarray, Measurement]]) -> float:
    """Return a mean's predicted variance, or the measured one if the samples refute it."""
    measured = at_least = 0.0
    for weights, (samples, _, squares) in groups:
        if samples > 1:
            share = weights @ squares @ weights / samples
            measured += share / (samples - 1)
            at_least += share / chdtri(samples - 1, BY_CHANCE)
    return measured if at_least > predicted else predicted
