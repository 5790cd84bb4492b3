"""Noise colour: the slope of log power on log frequency. White is 0, pink −1, brown −2."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, interpolate, sparse

from .._arrays import Array
from ..data.spacing import evened
from .blocks import Block

_CUT_OFF = 10  # the linear fit starts at ten times the lowest frequency
SHORTEST = 30  # sampling intervals


@dataclass(frozen=True)
class Spectrum:
    """The periodogram at the real sampling times: a gap holds no deviation and keeps its length."""

    block: Block
    slots: Array
    linear: Array
    spline: Array

    def colours(self, values: Array) -> dict[str, Array]:
        """Slopes shaped (replicate, series of the block); NaN for a flat or almost empty series."""
        present = self.block.points >= 0
        x = np.take(values, self.block.points, axis=1)
        x *= present
        used = np.count_nonzero(x, axis=-1) > 0.1 * present.sum(axis=1)
        level = x.sum(axis=-1, keepdims=True) / present.sum(axis=1, keepdims=True)
        x -= level
        x *= present / np.maximum(level, 1e-300)
        even = np.zeros((*x.shape[:2], self.slots[-1] + 1), np.float32)
        if len(np.unique(self.slots)) == len(self.slots):
            even[..., self.slots] = x
        else:  # samples that share a slot are averaged
            shares = 1 / np.bincount(self.slots)[self.slots]
            placing = sparse.csr_array((shares, (np.arange(len(shares)), self.slots)))
            even[:] = (x.reshape(-1, len(shares)) @ placing).reshape(even.shape)
        amplitude = np.abs(fft.rfft(even)[..., 1:])
        strongest = amplitude.max(axis=-1, keepdims=True)
        used &= strongest[..., 0] > 1e-9
        power = 2 * np.log(np.maximum(amplitude, 1e-6 * strongest + 1e-30))
        return {
            "noise_colour": np.where(used, power @ self.linear, np.nan),
            "noise_colour_spline": np.where(used, (power @ self.spline).min(axis=-1), np.nan),
        }


def make_spectrum(block: Block) -> Spectrum | str:
    """Or the reason why the block has no noise colour."""
    if len(block.time) < SHORTEST / 2:
        return f"needs at least {SHORTEST} sampling intervals"
    slots = np.round((block.time - block.time[0]) / evened(np.diff(block.time))).astype(int)
    if slots[-1] + 1 < SHORTEST:
        return f"needs at least {SHORTEST} sampling intervals"
    if slots[-1] > 4 * len(slots):
        return "gaps take up more than three quarters of the time"
    frequency = np.log(np.arange(1, (slots[-1] + 1) // 2 + 1))
    linear = np.zeros(len(frequency))
    centred = frequency[_CUT_OFF - 1 :] - frequency[_CUT_OFF - 1 :].mean()
    linear[_CUT_OFF - 1 :] = centred / (centred @ centred)
    # The variant: the steepest slope of a natural cubic spline with four evenly spaced inner knots.
    knots = np.linspace(frequency[0], frequency[-1], 6)[1:-1]
    basis = interpolate.CubicSpline(knots, np.eye(4), bc_type="natural")
    inside = np.clip(frequency, knots[0], knots[-1])
    design = basis(inside) + basis(inside, 1) * (frequency - inside)[:, None]
    slopes = basis(np.linspace(knots[0], knots[-1], 19), 1) @ np.linalg.pinv(design)
    return Spectrum(block, slots, linear.astype(np.float32), slopes.T.astype(np.float32))
