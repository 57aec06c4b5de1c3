"""Undoing a blur that varies, for which no closed form exists."""

import numpy as np

from sktframe._core.field import FieldOperator
from sktframe._core.typing import Array

_FEWEST_FILTERS = 4
_CAUTION = 0.1  # Of the power by which the kernels differ, which is added to each filter's own.


class FieldInversion:
    """Steps of exact length along the gradient, which each place's own inverse filter has bent."""

    def __init__(self, operator: FieldOperator, start: Array) -> None:
        self._operator, self.scene, self.blurred = operator, start, operator.convolve(start)
        rows = operator.kernels.reshape(len(operator.kernels), -1)
        chosen = [int(np.argmax(np.sum(rows**2, axis=1)))]
        gaps = [np.linalg.norm(rows - rows[chosen[0]], axis=1)]
        while len(chosen) < max(operator.rank, _FEWEST_FILTERS) and np.min(gaps, axis=0).any():
            chosen.append(int(np.min(gaps, axis=0).argmax()))
            gaps.append(np.linalg.norm(rows - rows[chosen[-1]], axis=1))
        nearest = np.argmin(gaps, axis=0)
        self._maps = [operator.spread(nearest == index) for index in range(len(chosen))]
        transfers = np.array([operator.transfer(operator.kernels[index]) for index in chosen])
        self._powers = [
            abs(own) ** 2 + _CAUTION * np.mean(abs(transfers - own) ** 2, axis=0)
            for own in transfers
        ]

    def step(self, aim: Array, target: Array, ratio: np.float32) -> None:
        """Lower ``|A scene - aim|² + ratio * |scene - target|²``."""
        operator = self._operator
        gradient = operator.correlate(aim - self.blurred) + ratio * (target - self.scene)
        change = operator.mixed(gradient, [1 / (own + ratio) for own in self._powers], self._maps)
        blurred = operator.convolve(change)
        curvature = np.vdot(blurred, blurred) + ratio * np.vdot(change, change)
        length = np.vdot(gradient, change) / (curvature + np.float32(1e-30))
        self.scene, self.blurred = self.scene + length * change, self.blurred + length * blurred
