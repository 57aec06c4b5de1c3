"""One file on its way from input to output."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.images import is_lazy
from sktframe.cli.images import Output
from sktframe.cli.job import Job
from sktframe.cli.messages import say
from sktframe.io import formats, roles
from sktframe.io.atomic import refuse_existing, scratch_beside
from sktframe.io.picture import unstacked
from sktframe.io.streaming import Spool


class Transfer:
    """Opens the input, and checks the output before the long work.

    The input stays open as long as ``inputs``, and temporary files as long as ``scratch``.
    """

    def __init__(
        self,
        job: Job,
        source: Path,
        target: Path,
        inputs: ExitStack,
        scratch: ExitStack,
        is_std: bool = False,
    ) -> None:
        self._is_std, dtype = is_std, np.dtype("f4") if is_std else job.dtype
        self._job, self._target, self._scratch = job, target, scratch
        self._stored = inputs.enter_context(formats.reading(source))
        job.check_mask(source)
        if not job.request.overwrite:
            refuse_existing(target)
        joined = job.joined(self._stored)
        job.images(joined)  # What is wrong with the input comes first.
        self._is_joined = joined is not self._stored
        sources = formats.converted(target, joined)
        self.images = job.images(sources)
        each = zip(self.images, formats.fitted(target, sources, dtype), sources, strict=True)
        self._results = [result if images else copied for images, result, copied in each]
        self._outputs: list[Output] = []
        self._kind = formats.writer_for(target, sources[0].source)
        scratch.enter_context(scratch_beside(target, True))

    def allocate(self, number: int, history: str) -> Output:
        """Return what takes a picture's restored pixels."""
        picture, images = self._results[number], self.images[number]
        shape, dtype = picture.pixels.shape, picture.pixels.dtype
        assert images
        out: Any
        if is_lazy(images.values):
            place = self._scratch.enter_context(scratch_beside(self._target, True))
            out = self._kind.staging(place, picture)
            out = Spool(place, shape, dtype) if out is None else out
        else:
            out = np.empty(shape, dtype)
        self._results[number] = replace(
            picture,
            pixels=out,
            missing=None if self._job.fills_nodata else picture.missing,
            is_volume=picture.is_volume or images.is_volume,
            history=history,
            batch=self._job.token,
        )
        self._outputs.append(Output(images, self._results[number], self._is_std))
        return self._outputs[-1]

    def notes(self) -> list[str]:
        """Say which parts of the file are restored and which are copied."""
        first, notes = self._stored[0], []
        if first.name:
            notes.append("restored " + " ".join(f"[{picture.name}]" for picture in self._stored))
        if first.companions and self._kind.name == first.source:
            notes.append("copied " + " ".join(f"[{name}]" for name, _ in first.companions))
            notes += [first.stale_errors] * (first.role == roles.SCIENCE)
        return [*filter(None, notes), *["auxiliary traces copied"] * (first.fixed is not None)]

    def write(self) -> None:
        """Write the output, and name the metadata that it lacks."""
        target, results = self._target, self._results
        if self._is_joined and self._kind.obstacle(self._stored) is None:
            results = unstacked(results[0], self._stored)
        names = formats.write(target, results, self._job.request.overwrite)
        for loss in filter(None, (output.encode.loss() for output in self._outputs)):
            say(f"sktframe: warning: in {target}, {loss}.")
        if names:
            say(f"sktframe: warning: dropped from {target}: {', '.join(names)}.")
