"""A population grows for a year at a random rate. Its exact mean size is then 4.26510."""

from scipy import stats

import bluest

inputs = {"rate": stats.norm(1, 0.3), "start": stats.uniform(1, 1)}


def euler(steps):
    def grow(given):
        return given["start"] * (1 + given["rate"] / steps) ** steps

    return bluest.Model(grow, name=f"n{steps}", cost=steps, mesh_size=1 / steps, vectorized=True)
