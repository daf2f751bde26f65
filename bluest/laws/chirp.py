"""A long series of sines and cosines at evenly spaced angles, by Bluestein's algorithm."""

import numpy as np

MOST_NUMBERS = 1 << 20  # that are transformed at a time, unless one series has more


class Chirp:
    """Sums `count` functions, which are 1, sin a, cos a, sin 2a and so on, at all the `angles` a.

    As 2jk = j² + k² − (j − k)², the sum over frequencies k at the j-th angle is a convolution.
    """

    def __init__(self, angles: np.ndarray, count: int) -> None:
        from scipy import fft  # slow to load

        step = (angles[-1] - angles[0]) / (len(angles) - 1)
        frequencies, places = np.arange(count // 2 + 1.0), np.arange(float(len(angles)))
        lags = np.arange(-frequencies[-1], len(angles))
        self._before = np.exp(1j * (angles[0] * frequencies + step / 2 * frequencies**2))
        self._kernel = fft.fft(np.exp(-0.5j * step * lags**2), fft.next_fast_len(len(lags)))
        self._after = np.exp(0.5j * step * places**2)

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        """Sums over the first axis, and puts the angles on the last."""
        rows = coefficients.reshape(len(coefficients), -1).T
        sums = np.empty((len(rows), len(self._after)))
        batch = max(MOST_NUMBERS // len(self._kernel), 1)
        for start in range(0, len(rows), batch):
            sums[start : start + batch] = self._sum(rows[start : start + batch])
        return sums.reshape(*coefficients.shape[1:], -1)

    def _sum(self, rows: np.ndarray) -> np.ndarray:
        from scipy import fft

        cosines, sines = rows[:, ::2], rows[:, 1::2]
        amplitudes = np.zeros((len(rows), len(self._before)), complex)
        amplitudes.real[:, : cosines.shape[1]] = cosines
        amplitudes.imag[:, 1:] = -sines
        spectrum = fft.fft(amplitudes * self._before, len(self._kernel))
        spectrum *= self._kernel
        convolved = fft.ifft(spectrum, overwrite_x=True)[:, len(self._before) - 1 :]
        return (convolved[:, : len(self._after)] * self._after).real
