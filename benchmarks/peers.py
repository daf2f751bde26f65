"""What people with a few runs use otherwise. Both get one Sobol sequence on the finest model.

They give the mean and the standard deviation.
"""

import warnings

import numpy as np
from scipy import special, stats


def runs_of(hierarchy, count, seed):
    """Standardised inputs, which are normal scores unless they are uniform; and the outputs."""
    cube = stats.qmc.Sobol(len(hierarchy.inputs), seed=seed).random_base2(7)[:count]
    x = np.column_stack([law.ppf(u) for law, u in zip(hierarchy.inputs, cube.T)])
    return standardised(hierarchy, cube), hierarchy.functions[0](x)


def standardised(hierarchy, cube):
    flat = [law.dist.name == "uniform" for law in hierarchy.inputs]
    return np.where(flat, 3**0.5 * (2 * cube - 1), special.ndtri(cube))


def sparse_chaos(hierarchy, count, seed):
    import openturns as ot

    found = ot.FunctionalChaosRandomVector(chaos_of(hierarchy, count, seed))
    return found.getMean()[0], found.getCovariance()[0, 0] ** 0.5


def chaos_of(hierarchy, count, seed):
    """OpenTURNS' least-angle regression, with Legendre's or Hermite's polynomials."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    (x, y), flat = (
        runs_of(hierarchy, count, seed),
        [d.dist.name == "uniform" for d in hierarchy.inputs],
    )
    law = ot.JointDistribution([ot.Uniform(-(3**0.5), 3**0.5) if f else ot.Normal() for f in flat])
    families = [ot.LegendreFactory() if each else ot.HermiteFactory() for each in flat]
    order = ot.HyperbolicAnisotropicEnumerateFunction(len(flat), 0.75)
    terms = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory(families, order), 2 * count)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    chaos = ot.FunctionalChaosAlgorithm(
        x, y[:, None], law, terms, ot.LeastSquaresStrategy(selection)
    )
    chaos.run()
    return chaos.getResult()


def process(hierarchy, count, seed):
    values = predictions(hierarchy, count, seed)
    return values.mean(), values.std()


def predictions(hierarchy, count, seed):
    cube = stats.qmc.Sobol(len(hierarchy.inputs), seed=seed + 10**6, bits=52).random_base2(14)
    return process_of(hierarchy, count, seed).predict(standardised(hierarchy, cube))


def process_of(hierarchy, count, seed):
    """scikit-learn's, with a length for each input, a nugget, and the likelier of two kernels."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    x, y = runs_of(hierarchy, count, seed)
    lengths, fits = (np.full(x.shape[1], 1.5 * x.shape[1] ** 0.5), (0.03, 1e3)), []
    for kernel in (kernels.RBF(*lengths), kernels.Matern(*lengths, nu=2.5)):
        whole = kernels.ConstantKernel(1, (1e-2, 1e6)) * kernel + kernels.WhiteKernel(
            1e-4, (1e-9, 1)
        )
        with warnings.catch_warnings(action="ignore"):
            fits.append(GaussianProcessRegressor(whole, normalize_y=True).fit(x, y))
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
