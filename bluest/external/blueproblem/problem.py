"""The class that scripts for the older package derive from."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtri

from ...execution.engines.launch import default_communicator, mpi
from ...execution.engines.mpi import on_root
from ...mlblue.allocation.allocate import allocate
from ...mlblue.allocation.correlation import allow_for_small_pilot
from ...mlblue.plan import Plan
from ...mlblue.statistics import Statistics
from ...support import checks, files
from ...support.errors import BluestError, InputError, warn
from . import plans
from .covariances import Covariances, by_output, completed
from .sampling import Measurement, Sampler, gram

BLUESTError = BluestError
Answer = tuple[list[Any], np.ndarray, float]
DEFAULTS = {
    **{"verbose": True, "covariance_estimation_samples": 100, "sample_batch_size": 1},
    **{"samplefile": None, "outputs_to_save": None, "skip_projection": False},
    **{"remove_uncorrelated": True, "optimization_solver": "cvxopt", "on_failure": "raise"},
}
BY_CHANCE = 1e-3  # the probability that the samples refute a right prediction of their error
NO_SOLVERS = (
    "bluest has its own optimiser, so the choice of a solver and its options have no effect."
)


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
            `samplefile`, `outputs_to_save`, `skip_projection` and `remove_uncorrelated`.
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
        self.M, self.n_outputs = checks.whole(M, "M", 1), checks.whole(n_outputs, "n_outputs", 1)
        self.params: dict[str, Any] = {**DEFAULTS, "spg_params": {}, **params}
        checks.position(self.params["on_failure"], ("raise", "skip"), "on_failure")
        if self.params.get("comm") is None:
            self.params["comm"] = default_communicator()
            with contextlib.suppress(ImportError, RuntimeError):
                self.params["comm"] = self.params["comm"] or mpi().COMM_SELF
        self._noted: set[str] = set()
        self._solver: tuple[dict[str, Any], Plan] | None = None
        self._arguments: dict[str, Any] = {}  # those that the plan was made with
        if params.keys() & {"spg_params", "optimization_solver"}:
            self._note(NO_SOLVERS)
        if unknown := sorted(params.keys() - {*DEFAULTS, "comm", "spg_params"}):
            self._note(f"These options have no meaning for bluest: {', '.join(unknown)}.")
        if datafile is None:
            self._known = self._piloted(C, mlmc_variances, costs)
        else:
            self._known = Covariances.load(datafile, self.n_outputs, self.M)
        if costs is not None:
            self._known.costs = checks.positive_each(
                costs, list(map(str, range(M))), "costs", "model"
            )
        if not self.params["skip_projection"]:
            self._known.project()
        if self._known.costs.argmax():
            self._note("The estimate is of model 0, although it is not the most expensive.")

    def sampler(self, ls: list[int]) -> Sequence[Any]:
        """One input for each of the models `ls`. With a second argument N, a batch for each."""
        raise NotImplementedError("A BLUEProblem needs the method sampler(self, ls).")

    def evaluate(self, ls: list[int], samples: Sequence[Any]) -> Sequence[Any]:
        """For each output, a list with the value of each of the models `ls` on its `samples`."""
        raise NotImplementedError("A BLUEProblem needs the method evaluate(self, ls, samples).")

    def get_models_inner_products(self) -> Sequence[Any]:
        """A function f(a, b) for each output; by default the Euclidean product."""
        return [np.vdot] * self.n_outputs

    def get_comm(self) -> Any:
        """The communicator between the teams that share the sampling."""
        return self.params["comm"]

    def get_costs(self) -> np.ndarray:
        return self._known.costs.copy()

    def get_covariances(self) -> list[np.ndarray]:
        return list(self._known.matrices.copy())

    def get_correlations(self) -> list[np.ndarray]:
        return list(self._known.statistics(uncouple=False).correlation)

    def get_mlmc_variances(self) -> list[np.ndarray]:
        return list(self._known.differences.copy())

    def get_covariance(self, n: int = 0) -> np.ndarray:
        return self.get_covariances()[n]

    def get_correlation(self, n: int = 0) -> np.ndarray:
        return self.get_correlations()[n]

    def get_mlmc_variance(self, n: int = 0) -> np.ndarray:
        return self.get_mlmc_variances()[n]

    def save_graph_data(self, filename: files.PathLike) -> None:
        """Write the covariances and the costs to `filename`, for use as a `datafile`."""
        self._on_root(lambda: self._known.save(filename))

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
        if solver or optimization_solver_params:
            self._note(NO_SOLVERS)
        known, request = self._statistics(), plans.goal(budget, eps)
        if multi_groups is not None:
            request["groups"] = dict(zip(known.outputs, map(self._existing, multi_groups)))
        elif groups is not None:
            request["groups"] = self._existing(groups)
        else:
            request["max_group_size"] = K
        if max_model_samples is not None:
            caps = zip(known.models, max_model_samples, strict=True)
            request["max_samples"] = {name: int(cap) for name, cap in caps if cap < np.inf}
        self._solver = request, self._plan(known, integer=not continuous_relaxation, **request)
        self._arguments = plans.arguments(K, budget, eps, groups, multi_groups, max_model_samples)
        return plans.mlblue_data(self._solver[1])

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
        """The means, their errors and the cost.

        The last plan is used again, unless the call gives an argument that differs from that
        plan's. `K` is 4 in a new plan, if it is not given.
        """
        asked = plans.arguments(K, budget, eps, groups, multi_groups, max_model_samples)
        if not self._solver or any(self._arguments.get(k) != v for k, v in asked.items()):
            self.setup_solver(
                **plans.amended(self._arguments, asked),
                solver=solver,
                continuous_relaxation=continuous_relaxation,
                optimization_solver_params=optimization_solver_params,
            )
        assert self._solver
        request, plan = self._solver
        if not all(isinstance(group.samples, int) for group in plan.groups):
            self._note(
                "Fractional counts cannot be run, so the plan is made again in whole numbers."
            )
            self._solver = request, (plan := self._plan(self._statistics(), **request))
        return self._run(plans.plan_terms(plan), list(plan.stderr.values()), verbose)

    def setup_mlmc(
        self, budget: float | None = None, eps: Any = None, continuous_relaxation: bool = False
    ) -> dict[str, Any]:
        """Plan multilevel Monte Carlo. "models" is the chain, with one count for each level."""
        self._note("MLMC's cost counts both models of each pair, unlike the older package's.")
        known, request = self._statistics(), {"method": "mlmc", **plans.goal(budget, eps)}
        request["integer"] = not continuous_relaxation

        def planned() -> Plan:
            try:
                chosen = allocate(self._known.for_mlmc(known), **request)
            except InputError:  # the differences fit no one covariance
                chosen = allocate(known, **request)
            return allocate(
                self._known.for_mlmc(known, plans.mlmc_data(chosen)["models"]), **request
            )

        return plans.mlmc_data(self._shown(self._on_root(planned)))

    def setup_mfmc(
        self,
        budget: float | None = None,
        eps: Any = None,
        continuous_relaxation: bool = False,
        small_budget: bool = False,
    ) -> dict[str, Any]:
        """Plan multifidelity Monte Carlo. The counts are each model's total."""
        if small_budget:
            self._note("small_budget has no effect, since every plan is best in whole numbers.")
        known, request = self._statistics(), plans.goal(budget, eps)
        plan = self._plan(known, method="mfmc", integer=not continuous_relaxation, **request)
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
        plan = self._plan(self._statistics(), method="mc", **plans.goal(budget, eps))
        return self._run(plans.plan_terms(plan), list(plan.stderr.values()))

    def complexity_test(self, eps: Sequence[Any], K: int = 3) -> tuple[np.ndarray, float]:
        """The cost for each of `eps`, and the slope of its log₂ against the position."""
        costs = np.array([self.setup_solver(K, eps=each)["total_cost"] for each in eps])
        return costs, float(np.polyfit(range(len(costs)), np.log2(costs), 1)[0])

    def variance_test(
        self, budget: float | None = None, eps: Any = None, K: int = 3, N: int = 50, **options: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The predicted standard errors, and those of `N` whole runs."""
        self.setup_solver(K, budget, eps, **options)
        runs = [self.solve(verbose=False) for _ in range(checks.whole(N, "N", 2))]
        means = map(np.array, zip(*(run[0] for run in runs)))
        products = zip(means, self.get_models_inner_products())
        squares = [gram((each - each.mean(axis=0))[:, None], f).item() for each, f in products]
        return runs[0][1], np.sqrt(np.divide(squares, N - 1))

    def _piloted(self, given: Any, differences: Any, costs: Any) -> Covariances:
        matrices = by_output(given, self.n_outputs, self.M, "C")
        differences = by_output(differences, self.n_outputs, self.M, "mlmc_variances")
        models = np.flatnonzero(
            (np.isnan(matrices) | np.isnan(matrices).swapaxes(1, 2)).any(axis=(0, 2))
        )
        if len(models):
            block = np.ix_(range(self.n_outputs), models, models)
            measured = self._pilot(models.tolist(), matrices[block])
            matrices[block] = completed(matrices[block], measured)
            own = np.diagonal(measured, axis1=1, axis2=2)
            apart = np.maximum(own[:, :, None] + own[:, None] - 2 * measured, 0)
            wanted = np.isnan(differences[block]) & (models[:, None] < models)
            differences[block] = np.where(wanted, apart, differences[block])
        matrices[np.isinf(matrices) | np.isinf(matrices).swapaxes(1, 2)] = np.nan
        if costs is None:
            costs = list(map(Sampler(self, self._note).seconds, range(self.M)))
        return Covariances(matrices, differences, np.array(costs, float))

    def _pilot(self, models: list[int], given: np.ndarray) -> np.ndarray:
        """Measure the models' covariances, and refuse a pilot that would predict no error."""
        sampler = Sampler(self, self._note)
        asked = checks.whole(self.params["covariance_estimation_samples"], "The pilot's size", 2)
        found = sampler.group(models, -(-asked // sampler.size) * sampler.size)
        for n, each in enumerate(found):
            if models[0] == 0 and np.isnan(given[n, 0, 0]) and not each.covariance[0, 0]:
                raise InputError(
                    f"Output {n} of model 0 never changed in {each.samples} pilot samples, so its "
                    f"error cannot be predicted. A rare event may have been missed. Raise "
                    "covariance_estimation_samples, or give the covariance as C."
                )
        covariance = [each.covariance for each in found]
        measured = Statistics(covariance, np.ones(len(models)), samples=found[0].samples)
        return allow_for_small_pilot(measured).covariance

    def _statistics(self) -> Statistics:
        return self._known.statistics(uncouple=bool(self.params["remove_uncorrelated"]))

    def _existing(self, groups: Sequence[Sequence[int]]) -> list[list[int]]:
        return [list(map(int, group)) for group in groups if len(group) and max(group) < self.M]

    def _plan(self, known: Statistics, **request: Any) -> Plan:
        return self._shown(self._on_root(lambda: allocate(known, **request)))

    def _shown(self, plan: Plan) -> Plan:
        if self.params["verbose"] and self._is_root():
            print(plan)
            if "limits" not in self._noted:
                print("The budget or eps is kept exactly, in whole numbers of samples too.")
                self._noted.add("limits")
        return plan

    def _run(self, terms: Sequence[plans.Term], errors: Any, verbose: bool = True) -> Answer:
        sampler, means, cost = Sampler(self, self._note), [0.0] * self.n_outputs, 0.0
        found = [sampler.group(term.models, term.samples) for term in terms]
        for (models, samples, weights), outputs in zip(terms, found):
            for n, each in enumerate(outputs):
                means[n] = means[n] + np.tensordot(weights[n], each.means, 1)
            cost += samples * float(self._known.costs[models].sum())
        if any(outputs[0].samples < term.samples for term, outputs in zip(terms, found)):
            self._note(
                "Samples with NaN or infinity were skipped. The means are therefore conditional "
                "on success, which biases them by more than the errors show."
            )
        if verbose and self.params["verbose"] and self._is_root():
            print(f"Sampled {len(terms)} group(s), at a cost of {cost:g}.")
        checked = [
            _checked_error(predicted, n, terms, [outputs[n] for outputs in found])
            for n, predicted in enumerate(errors)
        ]
        return means, np.array(checked), cost

    def _is_root(self) -> bool:
        return not getattr(self.get_comm(), "rank", 0)

    def _on_root(self, action: Any) -> Any:
        return on_root(action, comm=self.get_comm())

    def _note(self, message: str) -> None:
        if message not in self._noted and self._is_root():
            warn([message])
        self._noted.add(message)


def _checked_error(
    predicted: float, output: int, terms: Sequence[plans.Term], found: Sequence[Measurement]
) -> float:
    """Return an output's predicted error, or the measured one if the samples refute it."""
    measured = at_least = 0.0
    for term, (samples, _, covariance) in zip(terms, found):
        if samples > 1:
            variance = term.weights[output] @ covariance @ term.weights[output]
            measured += variance / (samples - 1)
            at_least += variance / chdtri(samples - 1, BY_CHANCE)
    thinning = max(term.samples / each.samples for term, each in zip(terms, found))  # by failures
    expected = thinning * predicted**2
    return float(np.sqrt(measured if at_least > expected else expected))
