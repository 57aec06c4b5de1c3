"""What is measured once for each image, and the steps that prepare its tiles for a solver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sktframe._core.progress import tracked
from sktframe._core.threads import run
from sktframe._core.tiles import Sample, TileBounds
from sktframe._core.typing import Array
from sktframe.noise.estimation.channels import channel_groups
from sktframe.noise.estimation.identification import Uncertainty
from sktframe.noise.models import side_by_side
from sktframe.noise.spec import NoiseSpec


@dataclass(frozen=True)
class Block:
    """The channels-first values of one tile. A subclass adds what its solvers need to know."""

    values: Array
    tile: TileBounds


class Step:
    """A reversible change to a block. Each direction does nothing unless it is overridden."""

    def forward(self, block: Block) -> Block:
        """Prepare a block, without writing to its values."""
        return block

    def backward(self, result: Array, before: Block, after: Any) -> Array:
        """Turn a result for the block ``after`` this step into one for the block ``before`` it."""
        return result

    def applied_to(self, sample: Sample) -> Sample:
        """Return a sample whose windows have taken this step."""
        blocks = [self.forward(Block(window, tile)) for window, tile in sample]
        windows, tiles = [block.values for block in blocks], [block.tile for block in blocks]
        return Sample(windows, tiles, is_series=sample.is_series)


@dataclass(frozen=True)
class ImageState:
    """All that restoring any tile of one image needs to know of the whole."""

    noise: Any  # A `NoiseModel`, or `Speckle`.
    steps: Sequence[Step]  # The last one makes the kind of block that the solver takes.
    is_blank: bool  # The sample showed nothing to go on, so each tile is measured by itself.
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    snr: float = math.inf  # Of the first component, in an image that is to be denoised.

    @property
    def parts(self) -> Sequence[tuple[slice, "ImageState"]]:
        """Each run of channels that is restored by itself, and its state."""
        return [(slice(None), self)]

    def _blocks(self, values: Array, tile: TileBounds) -> list[Block]:
        blocks = [Block(values, tile)]
        for step in self.steps:
            blocks.append(step.forward(blocks[-1]))
        return blocks

    def prepare(self, values: Array, tile: TileBounds) -> Any:
        """Return the block that the solver takes."""
        return self._blocks(values, tile)[-1]

    def restore(self, values: Array, tile: TileBounds, solve: Callable[[Any], Array]) -> Array:
        """Take the steps, solve, and take them back."""
        return self.restore_together([values], tile, lambda blocks: [solve(*blocks)])[0]

    def restore_together(
        self, frames: list[Array], tile: TileBounds, solve: Callable[[list[Any]], list[Array]]
    ) -> list[Array]:
        """Take the steps on each frame, solve for all of them at once, and take the steps back."""

        def undone(pair: tuple[list[Block], Array]) -> Array:
            blocks, result = pair
            for step in reversed(self.steps):
                after = blocks.pop()
                result = step.backward(result, blocks[-1], after)
            return result

        each = run(lambda values: self._blocks(values, tile), frames)
        return run(undone, list(zip(each, solve([blocks[-1] for blocks in each]), strict=True)))

    def without(self, *kinds: type[Step]) -> "ImageState":
        """Return the state with these kinds of step left out."""
        return replace(self, steps=[step for step in self.steps if not isinstance(step, kinds)])

    def after(self, step: Step) -> "ImageState":
        """Return the state that first takes this step, which has nothing to undo."""
        return replace(self, steps=[step, *self.steps])

    def cleaned(self, sample: Sample, kind: type[Step]) -> Sample:
        """Return a sample that has taken only the steps of this kind."""
        for step in self.steps:
            sample = step.applied_to(sample) if isinstance(step, kind) else sample
        return sample


@dataclass(frozen=True)
class SplitState(ImageState):
    """The state of channels that share no structure. Each run is restored as if it were alone."""

    runs: Sequence[tuple[slice, ImageState]] = ()
    first: Step = field(default_factory=Step)  # It sees all channels.

    def after(self, step: Step) -> ImageState:
        """See `ImageState`."""
        return replace(self, first=step)

    @property
    def parts(self) -> Sequence[tuple[slice, ImageState]]:
        """See `ImageState`."""
        return self.runs

    def prepare(self, values: Array, tile: TileBounds) -> Any:
        """Return the block of the first run that is not blank."""
        group, state = min(self.runs, key=lambda run: run[1].is_blank)
        return state.prepare(self.first.forward(Block(values, tile)).values[group], tile)

    def restore_together(
        self, frames: list[Array], tile: TileBounds, solve: Callable[[list[Any]], list[Array]]
    ) -> list[Array]:
        """See `ImageState`."""
        frames = [self.first.forward(Block(values, tile)).values for values in frames]
        each = [
            state.restore_together([values[group] for values in frames], tile, solve)
            for group, state in tracked(self.runs)
        ]
        return [np.concatenate(runs) for runs in zip(*each, strict=True)]

    def without(self, *kinds: type[Step]) -> ImageState:
        """See `ImageState`."""
        return replace(self, runs=[(group, state.without(*kinds)) for group, state in self.runs])

    def cleaned(self, sample: Sample, kind: type[Step]) -> Sample:
        """See `ImageState`."""
        each = [
            state.cleaned(sample.of_channels(group), kind).windows for group, state in self.runs
        ]
        return replace(sample, windows=[np.concatenate(runs) for runs in zip(*each, strict=True)])


def by_channel_groups(
    sample: Sample, spec: NoiseSpec, measure: Callable[[Sample, NoiseSpec, slice], ImageState]
) -> ImageState:
    """Measure each run of channels that share structure."""
    spec.check_shape((len(sample.windows[0]), *sample.tiles[0].image_shape))
    groups = channel_groups(sample.windows, spec)
    if len(groups) == 1:
        return measure(sample, spec, groups[0])
    states = [measure(sample.of_channels(own), spec.of_channels(own), own) for own in groups]
    return SplitState(
        spec.model or side_by_side([state.noise for state in states]),
        [step for state in states for step in state.steps],
        all(state.is_blank for state in states),
        min(states, key=lambda state: state.is_blank).uncertainty,
        min(state.snr for state in states),
        list(zip(groups, states, strict=True)),
    )
