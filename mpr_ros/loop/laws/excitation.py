"""A multisine: a bounded open-loop input that makes a rig move enough to be identified.

    u(t) = amplitude·(1/n)·Σₖ sin(2π·fₖ·t + π·k²/n),  for k from 0 to n − 1

The phases are after Schroeder, "Synthesis of low-peak-factor signals and binary sequences with low
autocorrelation", IEEE Trans. Information Theory 16(1), 1970.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.values import Array


def check_amplitude(amplitude: Array, u_min: Array, u_max: Array) -> None:
    """Raise `InputError` if an excitation of this amplitude does nothing, or would be clipped."""
    if not amplitude.any():
        raise InputError("excitation.amplitude must be above zero when law is excitation.")
    if ((amplitude > 0) & ((amplitude > u_max) | (-amplitude < u_min))).any():
        raise InputError(
            f"excitation.amplitude = {amplitude.tolist()} would be clipped by u_min = "
            f"{u_min.tolist()} and u_max = {u_max.tolist()}. Lower it, or set the bounds to what "
            "the rig can bear."
        )


@dataclass(frozen=True)
class Excitation:
    """A sum of sines that never exceeds `amplitude`, fades in and out, and ends after `duration`.

    Attributes:
        amplitude: For each input.
        frequencies: Hz.
        duration: Seconds.
        fade: The seconds that it takes to fade in, and out.
    """

    amplitude: Array
    frequencies: Array
    duration: float
    fade: float = 1.0

    def __call__(self, elapsed: float) -> Array:
        """Return the input at `elapsed` seconds from the start."""
        fade = max(min(elapsed, self.duration - elapsed, self.fade) / self.fade, 0.0)
        # Schroeder's phases keep the peaks apart; each further input gets them in another order.
        k = np.arange(len(self.frequencies))
        phases = math.pi * np.outer(1 + np.arange(len(self.amplitude)), k**2) / len(k)
        waves = np.sin(math.tau * self.frequencies * elapsed + phases)
        return fade * self.amplitude * waves.mean(axis=1)
