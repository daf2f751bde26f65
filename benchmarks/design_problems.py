"""Problems of design under a limit on each probability of failure, with their exact risks.

Every input is standard normal. A run fails where one of its margins is negative.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

import bluest


class DesignProblem(NamedTuple):
    margins: Callable  # of the designs and the inputs, each variables × runs; it gives a list
    objective: str
    ranges: dict
    inputs: int
    limit: float
    cheap: Callable | None = None  # a biased model that costs a twentieth

    @property
    def outputs(self):
        return [f"g{k}" for k in range(len(self.margins(np.ones(len(self.ranges)), np.ones(9))))]

    @property
    def problem(self):
        def model(margins, name, cost):
            def solve(given):
                design = [given[name] for name in self.ranges]
                return dict(zip(self.outputs, margins(design, given["z"].T)))

            return bluest.Model(solve, name=name, cost=cost, vectorized=True)

        models = [model(self.margins, "fine", 1)]
        models += [model(self.cheap, "cheap", 0.05)] if self.cheap else []
        inputs = {name: high for name, (_, high) in self.ranges.items()}
        return bluest.Problem(
            models, inputs | {"z": stats.norm(np.zeros(self.inputs))}, self.outputs
        )

    def optimize(self, seed, **options):
        risks = {f"risk of {g}": bluest.Probability(g, below=0) for g in self.outputs}
        request = {"over": self.ranges, "minimize": self.objective, "quantities": risks}
        request |= {"at_most": dict.fromkeys(risks, self.limit), "store": False, "progress": False}
        return bluest.optimize(self.problem, seed=seed, **request | options)

    def risks(self, design):
        """By importance sampling on 65,536 Sobol points around each margin's likeliest failure."""
        normals = stats.norm.ppf(stats.qmc.Sobol(self.inputs, seed=0).random(1 << 16)).T
        found = []
        for k in range(len(self.outputs)):
            border = {"type": "ineq", "fun": lambda z, k=k: -np.arcsinh(self.margins(design, z)[k])}
            centre = optimize.minimize(
                lambda z: z @ z, np.zeros(self.inputs), method="SLSQP", constraints=border
            ).x
            weights = np.exp(-centre @ normals - centre @ centre / 2)
            found.append(
                np.mean(weights * (self.margins(design, normals + centre[:, None])[k] < 0))
            )
        return np.array(found)

    def cost(self, design):
        return eval(self.objective, dict(zip(self.ranges, design)))

    def least_cost(self, start):
        """Under the exact risks, by a search without derivatives from a good design."""
        start = np.array(start)
        room = {
            "type": "ineq",
            "fun": lambda x: np.log(self.limit / (self.risks(x * start) + 1e-30)).clip(max=5),
        }
        found = optimize.minimize(
            lambda x: self.cost(x * start) / self.cost(start),
            np.ones(len(start)),
            method="COBYQA",
            bounds=np.array(list(self.ranges.values())) / start[:, None],
            constraints=room,
            options={"initial_tr_radius": 0.03, "final_tr_radius": 1e-4, "feasibility_tol": 1e-3},
        )
        return self.cost(found.x * start)

    def with_a_cheap_model(self):
        """It gets the design 3% too large and the inputs 10% too small."""
        return self._replace(cheap=lambda d, z: self.margins(1.03 * np.array(d), 0.9 * z))


def youn_choi():
    """Two sizes that are made with a scatter of 0.3. Two of three limits bind (Youn and Choi)."""

    def margins(design, z):
        a, b = (size + 0.3 * own for size, own in zip(design, z))
        bowl = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
        return [a**2 * b / 20 - 1, bowl - 1, 80 / (a**2 + 8 * b + 5) - 1]

    return DesignProblem(margins, "a + b", {"a": (2, 8), "b": (1, 6)}, 2, special.ndtr(-3))


def short_column():
    """From Dakota's tests. The loads are correlated, and the best depth is on its bound."""

    def margins(design, z):
        width, depth = design
        force = 500 + 100 * z[0]
        moment = 2000 + 200 * (z[0] + 3**0.5 * z[1])
        capacity = width * depth * 5 * np.exp(np.log(1.01) ** 0.5 * z[2]) / 1.01**0.5
        return [1 - 4 * moment / (depth * capacity) - (force / capacity) ** 2]

    return DesignProblem(margins, "b * h", {"b": (5, 15), "h": (15, 25)}, 3, special.ndtr(-2.5))


def cantilever():
    """From Dakota's tests. The optimum is flat, and the margins span several decades."""

    def margins(design, z):
        width, depth = design
        side = (500 + 100 * z[2]) / width
        down = (1000 + 100 * z[3]) / depth
        stress = 600 * (side + down) / (width * depth)
        sag = 4e6 * np.hypot(side / width, down / depth) / (width * depth)
        return [4e4 + 2e3 * z[0] - stress, 2.2535 - sag / (2.9e7 + 1.45e6 * z[1])]

    return DesignProblem(margins, "w * t", {"w": (1, 10), "t": (1, 10)}, 4, special.ndtr(-3))


def vessel():
    """A tank of a given volume under pressure, with three sizes and eight inputs."""

    def margins(design, z):
        radius, length, wall = design
        pressure = 10 * np.exp(0.1 * z[0]) + 0.3 * z[1]
        strength = 300 * np.exp(0.07 * z[2]) * (0.9 + 0.02 * z[3])
        thickness = wall * (1 + 0.03 * z[4]) - 0.002 * np.exp(0.3 * z[5])
        inner = radius * (1 + 0.01 * z[6])
        volume = np.pi * inner**2 * (length * (1 + 0.01 * z[7]) + 4 * inner / 3)
        return [strength - pressure * inner / thickness, volume - 10]

    ranges = {"r": (0.5, 1.5), "l": (1, 8), "t": (0.03, 0.1)}
    return DesignProblem(margins, "t * r * (l + 3 * r) + 0.002 * l**2", ranges, 8, 1e-4)


def spring():
    """A coil spring of the least wire, which must neither yield nor be too soft."""

    def margins(design, z):
        wire = design[0] * (1 + 0.01 * z[0])
        coil = design[1] * (1 + 0.015 * z[1])
        index = coil / wire
        shear = 8 * 300 * np.exp(0.12 * z[2]) * (index + 1.25) / (np.pi * wire**2)
        rate = 8e4 * (1 + 0.03 * z[3]) * wire / (64 * index**3)
        return [700 * np.exp(0.06 * z[4]) - shear, 12 - rate]

    return DesignProblem(margins, "d**2 * c", {"d": (2, 8), "c": (15, 80)}, 5, 1e-3)


def two_bars():
    """Two tubes carry a load at their apex, and may yield or buckle."""

    def margins(design, z):
        diameter, height = design
        length = np.hypot(750 + 10 * z[0], height)
        stress = 1.5e5 * np.exp(0.15 * z[1]) * length / (5 * np.pi * diameter * height)
        buckling = 2.1e5 * (1 + 0.04 * z[2]) * (np.pi * diameter / length) ** 2 / 8
        return [400 * np.exp(0.05 * z[3]) - stress, buckling - stress]

    ranges = {"d": (20, 120), "h": (200, 1500)}
    return DesignProblem(margins, "d * (750**2 + h**2) ** 0.5", ranges, 4, 1e-3)


def channel():
    """A channel of the least digging must carry a flood, by Manning's formula."""

    def margins(design, z):
        width, depth = design[0], design[1] + 0.05 * z[0]
        radius = width * depth / (width + 2 * depth)
        roughness = 0.02 * np.exp(0.12 * z[1])
        flow = width * depth * radius ** (2 / 3) * 0.04 * np.exp(0.05 * z[2]) / roughness
        return [flow - 20 + 4 * np.log(-special.log_ndtr(z[3]))]

    return DesignProblem(margins, "(w + 1) * (h + 0.5)", {"w": (2, 15), "h": (1, 6)}, 4, 1e-2)


TUNED = [youn_choi, short_column, cantilever, vessel, spring]
SET_ASIDE = [two_bars, channel]  # until the method was finished
