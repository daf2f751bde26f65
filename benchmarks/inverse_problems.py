"""Problems of calibration, and their posteriors by a long Markov chain on the finest model.

Every input is standard normal, and the one output `y` is an array of the measured values.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

import bluest


class Inverse(NamedTuple):
    models: list  # vectorised functions, with the finest first
    costs: list
    inputs: int
    data: np.ndarray
    noise: float

    @property
    def problem(self):
        models = [
            bluest.Model(lambda z, f=f: {"y": f(z)}, name=f"m{k}", cost=cost, vectorized=True)
            for k, (f, cost) in enumerate(zip(self.models, self.costs))
        ]
        outputs = [bluest.Field("y", len(self.data))]
        return bluest.Problem(models, [stats.norm()] * self.inputs, outputs)

    def calibrate(self, seed, **options):
        options = {"store": False, "progress": False, **options}
        return bluest.calibrate(
            self.problem, {"y": self.data}, noise=self.noise, seed=seed, **options
        )

    def log_likelihood(self, z):
        with np.errstate(all="ignore"):
            squares = np.square((self.models[0](z) - self.data) / self.noise).sum(axis=1)
        return np.nan_to_num(-squares / 2, nan=-np.inf)

    def chain(self, walkers=1000, steps=2000):
        """Draws from emcee's chains, which start at the likeliest of many draws of the prior."""
        import emcee

        rng = np.random.default_rng(0)
        z = rng.normal(size=(100 * walkers, self.inputs))
        start = z[np.argsort(-self.log_likelihood(z) - rng.gumbel(size=len(z)))[:walkers]]
        moves = [(emcee.moves.DEMove(gamma0=g), 1) for g in (None, None, 0.1, 1.0)]
        sampler = emcee.EnsembleSampler(
            walkers,
            self.inputs,
            lambda z: self.log_likelihood(z) - (z**2).sum(axis=1) / 2,
            moves=moves,
            vectorize=True,
        )
        sampler.random_state = np.random.RandomState(0).get_state()
        sampler.run_mcmc(start, steps // 10, thin_by=10)
        return sampler.get_chain(discard=steps // 20, flat=True)


def beam():
    """Five readings of a beam's sag in mm, which tell only the load over the modulus."""

    def sag(z):
        modulus = 3e10 * np.exp(0.1492 * z[:, :1] - 0.01113)
        load = 12000 + 600 * z[:, 1:]
        return np.tile(5e3 * load * 5**4 / (32 * modulus * 0.15 * 0.3**3), 5)

    return Inverse([sag], [1], 2, np.array([12.84, 13.12, 12.13, 12.19, 12.67]), 0.4)


def ridge():
    """One reading of three inputs, whose posterior is a thin and bent sheet."""

    def height(z):
        a, b, c = z.T[:, :, None]
        return np.exp(0.4 * a) * np.cos(a) + b + 0.3 * np.sin(c)

    return Inverse([height], [1], 3, np.array([0.2]), 0.05)


def mirrored():
    """Two modes of unequal weight, on either side of 0.3 in the first input."""

    def pair(z):
        a, b = z.T
        return np.transpose([np.hypot(0.3**0.5, a - 0.3) * np.exp(b / 5), np.tanh(b) + a**2 / 10])

    return Inverse([pair], [1], 2, np.array([1.3, 0.4]), 0.05)


def predators():
    """The equations of Lotka and Volterra, with both populations counted at 25 times."""
    centres = np.array([2.2, 1.7, 0, -1, -1.5, 0])
    spreads = np.sqrt([0.1, 0.1, 0.001, 0.1, 0.1, 0.001])

    def by_midpoints(steps):
        def counts(z):
            *start, birth, loss, gain, death = np.exp(centres + spreads * z).T

            def slopes(logs):
                prey, hunters = np.exp(logs)
                return np.array([birth - loss * hunters, gain * prey - death])

            step = 0.5 / steps
            path = [np.log(start)]
            for _ in range(24 * steps):
                path.append(path[-1] + step * slopes(path[-1] + step / 2 * slopes(path[-1])))
            return np.exp(path[::steps]).reshape(50, -1).T

        return counts

    truth = by_midpoints(16)(np.array([[0.3, -0.3, 0, -0.65, -0.35, 0]]))[0]
    data = truth + np.random.default_rng(1).normal(size=50)
    return Inverse([by_midpoints(8), by_midpoints(2)], [1, 0.05], 6, data, 1.0)


def layers(wells=7):
    """The heads at the wells of an aquifer with 16 modes. The coarse mesh is clearly biased."""

    def refined(times):
        count = times * (wells + 1)
        middles = (np.arange(count) + 0.5) / count
        waves = np.arange(1, 17)[:, None]
        modes = 0.6 / waves * np.sin(np.pi * waves * middles)

        def heads(z):
            resistance = np.exp(-z @ modes)
            divide = resistance @ middles / resistance.sum(axis=1)
            rises = (divide[:, None] - middles) * resistance * 8 / count
            return rises.reshape(len(z), wells + 1, -1).sum(axis=2).cumsum(axis=1)[:, :wells]

        return heads

    truth = refined(64)(np.random.default_rng(2).normal(size=(1, 16)))[0]
    data = truth + 0.01 * np.random.default_rng(3).normal(size=wells)
    return Inverse([refined(16), refined(2)], [1, 0.02], 16, data, 0.01)


def _with_data(models, costs, inputs, noise):
    """The problem whose data are those of one draw of the prior, with noise."""
    rng = np.random.default_rng(0)
    exact = models[0](rng.normal(size=(1, inputs)))[0]
    return Inverse(models, costs, inputs, exact + noise * rng.normal(size=len(exact)), noise)


def epidemic():
    """The share of the ill in 20 weeks, from two rates and the first share, by Euler's method."""

    def by_steps(count):
        def shares(z):
            contact, recovery, ill = np.exp(np.log([1.0, 0.4, 0.01]) + z * [0.2, 0.2, 0.5]).T
            healthy = 1 - ill
            weekly = []
            for step in range(1, 20 * count + 1):
                new = contact * healthy * ill / count
                healthy, ill = healthy - new, ill + new - recovery * ill / count
                if step % count == 0:
                    weekly.append(ill)
            return np.transpose(weekly)

        return shares

    return _with_data([by_steps(32), by_steps(2)], [1, 1 / 16], 3, 0.005)


def spill():
    """Nine sensors see a puff that has spread. Its place, its mass and its width are unknown."""
    sensors = (np.arange(-1, 2)[:, None] + 1j * np.arange(-1, 2)).ravel()

    def readings(z):
        x, y, mass, width = z.T[:, :, None]
        variance = np.exp(0.3 * width)
        distances = abs(sensors - 0.5 * (x + 1j * y))
        return np.exp(0.3 * mass - distances**2 / (2 * variance)) / variance

    return _with_data([readings], [1], 4, 0.02)


def fin():
    """Eight temperatures along a cooling fin of eight materials, by finite differences."""

    def on_cells(count):
        def temperatures(z):
            conductances = np.exp(0.4 * z[:, :8]).repeat(count // 8, axis=1) * count
            cooling = 4 * np.exp(0.2 * z[:, 8]) / count
            heat, found = 0, [np.ones(len(z))]
            for conductance in conductances.T:  # from the insulated tip to the base
                heat = heat + cooling * found[-1]
                found.append(found[-1] + heat / conductance)
            return np.transpose(found[: -1 : count // 8] / found[-1])

        return temperatures

    return _with_data([on_cells(128), on_cells(8)], [1, 1 / 16], 9, 0.01)


TUNED = [beam, ridge, mirrored, predators, layers]
SET_ASIDE = [epidemic, spill, fin]  # until the method was finished
