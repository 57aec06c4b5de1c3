"""Progressive group passes, after the ideas of NL-Ridge and LIChI (Herbreteau and Kervrann)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktframe._core.progress import tracked
from sktframe._core.typing import Array, Shape
from sktframe.solvers.patches.groups import Groups, Search


class Tuning(NamedTuple):
    """The tuned numbers of the group passes."""

    # The group size and the window of the pass that needs no pilot, of the next ones, and of the
    # last, for pictures and for volumes. A group's cost is cubic in its size.
    stages: dict[int, list[tuple[int, Shape]]] = {
        2: [(24, (20, 32)), (30, (26, 32)), (48, (32, 32))],
        3: [(24, (9, 11, 16)), (48, (9, 11, 16)), (60, (9, 11, 16))],
    }
    # The same for frames in time, of pictures and of volumes, with the first and the last patch.
    series: dict[int, tuple[tuple[int, int], Shape, Shape, Shape]] = {
        3: ((48, 60), (13, 11, 16), (2, 4, 4), (3, 6, 6)),
        4: ((36, 48), (7, 3, 5, 16), (2, 2, 3, 3), (3, 3, 3, 4)),
    }
    # The next two are for white noise, and for correlated noise.
    stride: tuple[int, int] = (7, 10)  # Between reference patches. Denser ones gain under 0.02 dB.
    first_side: tuple[float, float] = (4.25, 6.0)  # Of a patch. It grows from pass to pass.
    first_level: float = 1.1  # The noise that the pass without a pilot assumes,
    first_ridge: float = 0.27  # its regularisation,
    first_share: float = 0.6  # and its share of the first pilot.
    first_flat: float = 0.8  # Its `flat`, in the planes on which groups were not matched.
    single_progress: float = 0.3  # Sets the patch size, if there is only one pass.
    flat: float = 0.04  # See `Groups.filter`. Higher is faster, and loses faint texture.
    flat_gain: float = 0.15  # Likewise. Less suits colour, and more suits faint scenes.
    put_back: float = 0.7  # The share of the noise that is put back between passes. It falls to 0.
    # The next two are interpolated between these signal-to-noise ratios.
    snrs: tuple[float, ...] = (1.1, 2.2, 3.7)
    last_side: tuple[float, ...] = (10.4, 7.6, 5.9)  # Fainter images want larger patches.
    # Of an estimate, which adds to the noise that is put back.
    own_error: tuple[float, ...] = (0.22, 0.38, 0.6)


TUNING = Tuning()


def _patch_shape(pixels: float, shape: Shape) -> Shape:
    """Return a cube of about ``pixels``, or where an axis is too thin for it, a slab."""
    sides = [0] * len(shape)
    for done, axis in enumerate(np.argsort(shape)):
        side, most = pixels ** (1 / (len(shape) - done)), (shape[axis] + 1) // 2
        sides[axis] = min(round(side), most)
        pixels /= min(side, most)
    return tuple(sides)


@dataclass(frozen=True)
class Passes:
    """Progressive group passes: each filters the last result plus a falling share of the noise."""

    shape: Shape
    snr: float
    count: int
    level: float = 1.0  # A factor on the noise that the passes with a pilot assume.
    is_correlated: bool = False  # Whether the noise was, before it was whitened.
    is_series: bool = False  # Whether the first axis is time.

    def _at_snr(self, values: tuple[float, ...]) -> float:
        return float(np.interp(math.log(max(self.snr, 1e-3)), np.log(TUNING.snrs), values))

    def _search(self, progress: float, stage: int) -> Search:
        """Return the search of a stage, with patches that grow as ``progress`` goes to 1."""
        if self.is_series:
            sizes, window, *ends = TUNING.series[len(self.shape)]
            patch = tuple(round(a + progress * (b - a)) for a, b in zip(*ends, strict=True))
            return Search(patch, sizes[stage == 2], TUNING.stride[0], window).within(self.shape)
        size, window = TUNING.stages[len(self.shape)][stage]
        first, last = TUNING.first_side[self.is_correlated], self._at_snr(TUNING.last_side)
        side = first + progress * (last - first)
        patch = _patch_shape(side * side, self.shape)
        return Search(patch, size, TUNING.stride[self.is_correlated], window).within(self.shape)

    @property
    def are_possible(self) -> bool:
        """Whether the image holds enough patches for a group."""
        return self._search(1, 0).group_size > 0

    def run(
        self,
        noisy: list[Array],
        pilots: list[Array],
        variances: Array | None = None,
        flatness: list[Array] | None = None,
    ) -> list[Array]:
        """Return the estimates of planes with white noise. Groups are matched on the first.

        The noise has unit variance, or for each plane the ``variances`` of its pixels. The pass
        that needs no pilot leaves much noise, so it counts less where ``flatness`` is near 1.
        """
        maps = [None] * len(noisy) if variances is None else list(variances)
        if not self.is_series:  # There the pilot has seen other frames, and is far better.
            groups = Groups(noisy[0], self._search(1, 0), phase=1)
            for index, (plane, pilot, local) in enumerate(zip(noisy, pilots, maps, strict=True)):
                unguided = groups.filter(
                    plane,
                    plane,
                    TUNING.first_level,
                    TUNING.first_ridge,
                    local,
                    TUNING.first_flat * (index > 0),
                )
                share = TUNING.first_share * (1 - flatness[index] if flatness else 1)
                unguided -= pilot
                unguided *= share
                pilot += unguided
        guide, level = pilots[0], 1.0
        for index in tracked(range(self.count)):
            progress = index / (self.count - 1) if self.count > 1 else TUNING.single_progress
            stage = 1 if index + 1 < self.count else 2
            groups = Groups(guide, self._search(progress, stage), phase=2 * index + 2)
            assumed = self.level * level
            pilots = [
                groups.filter(plane, pilot, assumed, 0.0, local, TUNING.flat, TUNING.flat_gain)
                for plane, pilot, local in zip(noisy, pilots, maps, strict=True)
            ]
            if stage == 2:
                break
            kept = TUNING.put_back * (1 - (index + 1) / self.count)
            noisy = [
                x + np.float32(kept / level) * (z - x) for z, x in zip(noisy, pilots, strict=True)
            ]
            guide, level = noisy[0], kept + self._at_snr(TUNING.own_error) / self.count
        return pilots
