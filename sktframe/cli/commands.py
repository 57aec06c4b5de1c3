"""Carrying out a request, file by file."""

import logging
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from sktframe import __version__
from sktframe.cli.arrays import naming
from sktframe.cli.batches import each_input, targets_for
from sktframe.cli.cluster import connected
from sktframe.cli.dates import check_one_grid
from sktframe.cli.figures import check_report, write_report
from sktframe.cli.images import Images
from sktframe.cli.job import Job
from sktframe.cli.learning import learn
from sktframe.cli.messages import showing_warnings, tell
from sktframe.cli.methods import check_psf_pages, findings
from sktframe.cli.psfs import check_psf_file, write_psf
from sktframe.cli.restoring import before_and_after, restore, training_images
from sktframe.cli.transfer import Transfer
from sktframe.estimators._base.estimator import ImageEstimator
from sktframe.estimators.choosing import denoiser_for_sharp, usual_gamma
from sktframe.io import formats, selection
from sktframe.io.atomic import clear_abandoned, refuse_existing


def execute(request: Namespace) -> int:
    """Run a command and return its exit status."""
    if request.command == "demo":
        from sktframe.cli.demo import run_demo

        run_demo(request.output)
        return 0
    for library in ("tifffile", "imagecodecs"):  # They log oddities that do no harm.
        logging.getLogger(library).addHandler(logging.NullHandler())
    with showing_warnings():
        job = Job(request)
        if request.command == "learn":
            return learn(job)
        with connected(request.scheduler) as job.cluster:
            return _restore_files(job)


def _side_files(
    job: Job,
    targets: list[Path],
    option: str,
    noun: str,
    suffix: str,
    check: Callable[[Path], object],
    is_shared: bool,
) -> dict[Path, Path]:
    """Return where an option's file goes for each output. A shared one is written once."""
    if (path := getattr(job.request, option[2:].replace("-", "_"))) is None:
        return {}
    with naming(option, path):
        paths = {targets[0]: path}
        if path.is_dir():
            paths = {target: path / f"{target.name}.{noun.lower()}{suffix}" for target in targets}
        elif len(targets) > 1 and not is_shared:
            raise ValueError(f"Each input gets its own {noun}: name a folder that exists.")
        if path.resolve() in {selection.file_of(f).resolve() for f in (*targets, *job.inputs)}:
            raise ValueError("That is an input or an output: choose another name.")
        for file in paths.values():
            check(file)
            if not file.parent.is_dir():
                raise ValueError(f"There is no folder {file.parent}.")
            if not job.request.overwrite:
                refuse_existing(file)
    return paths


def _restore_files(job: Job) -> int:
    request = job.request
    targets = targets_for(request.inputs, job.inputs, request.output)
    clear_abandoned(targets[0])
    psf = getattr(job.first, "psf", None)
    psf_paths = _side_files(
        job,
        targets,
        "--save-psf",
        "PSF",
        ".npy",
        partial(check_psf_file, given=psf),
        not isinstance(psf, str),
    )
    reports = _side_files(job, targets, "--report", "report", ".png", check_report, request.dates)
    stds = _side_files(job, targets, "--std", "std", ".tif", formats.writer_for, False)

    def restored(*numbers: int) -> str:
        for number in numbers:
            if targets.index(targets[number]) < number:
                raise ValueError(f"An earlier input also goes to {targets[number]}: rename one.")
        pairs = [(job.inputs[number], targets[number]) for number in numbers]
        estimator, notes = _restore_together(job, pairs, stds, reports.get(pairs[0][1]))
        if path := psf_paths.get(pairs[0][1]):
            write_psf(path, estimator, request.overwrite)
        return "\n".join(f"{source} -> {target}: {notes}" for source, target in pairs)

    if request.dates and len(targets) > 1:
        tell(restored(*range(len(targets))))
        return 0
    return each_input(job.inputs, lambda number, source: restored(number))


def _restore_together(
    job: Job, pairs: list[tuple[Path, Path]], stds: dict[Path, Path], report: Path | None
) -> tuple[ImageEstimator, str]:
    """Restore one file, or the files of a series of dates.

    Returns the estimator as it was last fitted, and what there is to say.
    """
    transfers, notes = [], []
    shown: tuple[Any, ...] = ()
    with ExitStack() as scratch:
        with ExitStack() as inputs:
            for source, target in pairs:
                with naming("--dates", source) if len(pairs) > 1 else nullcontext():
                    transfers.append(Transfer(job, source, target, inputs, scratch))
            errors = []
            for source, target in pairs if stds else ():
                with naming("--std", stds[target]):
                    errors.append(Transfer(job, source, stds[target], inputs, scratch, True))
            if job.request.dates:
                check_one_grid([source for source, _ in pairs], [t.images for t in transfers])
            holes = (images.may_have_holes() for images in transfers[0].images if images)
            if job.request.command == "inpaint" and not any(holes):
                raise ValueError("No pixel is missing: mark the holes with --mask or --nodata.")
            for number in range(len(transfers[0].images)):
                if not (files := [own for t in transfers if (own := t.images[number])]):
                    notes.append("bilevel page copied")
                    continue
                estimator, chosen = _fitted(job, files)
                found = findings(estimator, chosen)
                method = f"sktframe {__version__} {job.request.command}, {type(chosen).__name__}"
                outs = [t.allocate(number, f"{method}: {found}") for t in transfers]
                spreads = [t.allocate(number, f"{method}: expected errors") for t in errors]
                restore(chosen, files, outs + spreads, job.request.verbose, job.cluster)
                if report and not shown:
                    shown = *before_and_after(files, outs, hasattr(chosen, "psf")), chosen
                    shown += (before_and_after(files, spreads, False)[1],) if spreads else ()
                notes += [found, *files[0].notes()]
        for transfer in transfers:
            transfer.write()
            notes += transfer.notes()
        for transfer in errors:
            transfer.write()
    if report and shown:
        write_report(report, *shown)
    return estimator, "; ".join(dict.fromkeys(notes))


def _fitted(job: Job, files: list[Images]) -> tuple[ImageEstimator, ImageEstimator]:
    """Return the estimator of the request, and the one that is to run."""
    estimator, training = job.estimator_for(files[0]), training_images(*files)
    if job.request.command == "deblur" and not (
        job.request.frame or "gamma" in job.request.parameters
    ):
        estimator.set_params(gamma=usual_gamma(training[0], 2 + files[0].is_volume))
    check_psf_pages(estimator, len(training[0]))
    denoiser = denoiser_for_sharp(estimator.fit(training), training)
    return estimator, denoiser.fit(training) if denoiser else estimator
