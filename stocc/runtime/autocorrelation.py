"""The error of a mean over Markov chains, by the Γ method (Wolff, 2004)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.memory import import_scipy

_CAUTION = 2.0
"""Wolff's S: how much slower the slowest mode is taken to be than the integrated time says."""
_AT_ONCE = 1 << 20


def gamma_method(deviations: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The error of their sum, and the integrated autocorrelation time, ½ + Σ ρ(t).

    The last two axes run along the chains and along time. They deviate from the mean of all the
    chains, so chains that disagree count as slow.
    """
    *shape, chains, length = deviations.shape
    flat, step = deviations.reshape(-1, chains, length), max(_AT_ONCE // (chains * length), 1)
    found = np.zeros((2, len(flat)))
    with np.errstate(all="ignore"):
        for start in range(0, len(flat), step):
            found[:, start : start + step] = _analysed(flat[start : start + step])
    return found[0].reshape(shape)[()], found[1].reshape(shape)[()]


def _analysed(deviations: NDArray[Any]) -> tuple[Any, Any]:
    fft = import_scipy("fft")

    _, chains, length = deviations.shape
    count, padded = chains * length, fft.next_fast_len(2 * length, real=True)
    scale = np.abs(deviations).max((1, 2))
    spectrum = np.abs(fft.rfft(deviations / np.where(scale, scale, 1)[:, None, None], padded)) ** 2
    # Taking out the mean removes this share of the variance, for each width of the window.
    lost = (2 * np.cumsum(length - np.arange(length)) - length) / (count * length)
    lags = np.arange(max(int((lost <= 0.5).sum()), 1))
    products = fft.irfft(spectrum.sum(1), padded)[:, : len(lags)]
    rho = products / np.where(scale, products[:, 0], 1)[:, None]

    # The window ends where the noise that it adds outweighs the tail that it cuts. A correlation
    # that is negative or swings has not died out, so the sizes decide.
    extent = np.cumsum(np.abs(rho), 1) - 0.5
    decay = _CAUTION / np.log((2 * extent + 1) / np.maximum(2 * extent - 1, 1e-300))
    ended = (lags > 0) & (np.exp(-lags / decay) < decay / np.sqrt(lags * count))
    window = np.where(ended.any(1), ended.argmax(1), lags[-1])
    time = (np.cumsum(rho, 1)[np.arange(len(rho)), window] - 0.5) / (1 - lost[window])
    # A short chain can seem anticorrelated by chance.
    time = np.where(scale, np.maximum(time, 0.5 / (1 + np.log10(max(count / 100, 1)))), 0.5)
    return scale * np.sqrt(2 * time * products[:, 0]) * (np.nan if count == 1 else 1), time


def skewness_and_freedom(deviations: NDArray[Any], time: Any) -> tuple[Any, Any]:
    """The skewness of their sum, and the degrees of freedom of its error, by Satterthwaite's rule.

    Both come from the sums over all windows of eight autocorrelation times, which are nearly
    independent. Long tails leave the error to a few of those, and so with little freedom.
    """
    count = deviations.shape[-2] * deviations.shape[-1]
    flat, times = deviations.reshape(-1, count), np.nan_to_num(time, nan=0.5).reshape(-1, 1)
    found, step = np.zeros((2, len(flat))), max(_AT_ONCE // count, 1)
    with np.errstate(all="ignore"):
        for start in range(0, len(flat), step):
            own = flat[start : start + step]
            width = np.clip(np.rint(8 * times[start : start + step]), 1, max(count // 4, 1))
            running = np.cumsum(np.tile(own / np.abs(own).max(1, keepdims=True), 2), 1)
            ends = np.arange(count) + width.astype(int)
            sums = np.take_along_axis(running, ends, 1) - running[:, :count]
            squares = sums * sums
            second, third, fourth = ((squares * x).sum(1) / width[:, 0] for x in (1, sums, squares))
            spread = np.maximum(fourth / second**2 - width[:, 0] / count, 1 / count)
            found[:, start : start + step] = third / second**1.5, 2 / spread
    skewness, freedom = found.reshape(2, *np.shape(time))
    return np.nan_to_num(skewness)[()], np.nan_to_num(freedom, nan=count)[()]
