"""Seeded repeats of an estimate on two cores, and what they say of its errors."""

import multiprocessing
import warnings

import numpy as np

import bluest

_action = None


def _call(seed):
    with warnings.catch_warnings(action="ignore", category=bluest.BluestWarning):
        return _action(seed)


def repeat(action, repeats):
    """`action(seed)` for the seeds 0, 1, 2 and so on."""
    global _action
    _action = action
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results = pool.map(_call, range(repeats), chunksize=1)
        pool.close()  # PETSc complains of the signal that would end the workers otherwise
        pool.join()
    return results


def estimates(problem, repeats, **request):
    request = {"progress": False, "store": False, **request}
    return repeat(lambda seed: bluest.estimate(problem, seed=seed, **request), repeats)


class Errors:
    """Of many estimates against the truth, which is a mapping by name. Arrays are by name too."""

    def __init__(self, results, truth):
        exact = np.array(list(truth.values()))
        errors = np.array([[r.value[name] for name in truth] for r in results]) - exact
        bounds = np.array([[r.interval()[name] for name in truth] for r in results])
        self.rms = np.sqrt((errors**2).mean(axis=0))
        self.bias = errors.mean(axis=0) / np.maximum(self.rms, 1e-300)
        held = (bounds[..., 0] <= exact) & (exact <= bounds[..., 1])
        warned = np.array([bool(r.warnings) for r in results])
        self.coverage = held.mean(axis=0)
        self.silent = (~held & ~warned[:, None]).mean(axis=0)
        self.costs = np.array([r.total_cost for r in results])
        self.warned = warned.mean()


def errors_of(hierarchy, results):
    return Errors(results, dict(zip(hierarchy.outputs, np.atleast_1d(hierarchy.mean))))
