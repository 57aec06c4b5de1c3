"""``sktframe learn``."""

from pathlib import Path

from sktframe._core.images import to_float
from sktframe._core.tiles import Sample
from sktframe._core.typing import Array
from sktframe.cli.batches import each_input
from sktframe.cli.job import Job
from sktframe.cli.messages import tell
from sktframe.cli.methods import findings
from sktframe.cli.restoring import training_images
from sktframe.estimators._base.saving import save
from sktframe.io import formats
from sktframe.io.atomic import clear_abandoned, refuse_existing

_LEARNED_TOGETHER = 1 << 26  # Values held at once; later files go to partial_fit.


def learn(job: Job) -> int:
    """Learn one frame from all inputs, and save it."""
    target = job.request.output
    held: dict[str | None, list[Array]] = {}  # By the noise that a file's mosaic calls for.
    channel_counts: set[int] = set()
    volume: bool | None = None  # The first image decides.
    if target.suffix.lower() != ".npz":
        raise ValueError(f"The last name is the frame's file and must end in .npz, not {target}.")
    if not job.request.overwrite:
        refuse_existing(target)
    clear_abandoned(target)

    def learn_held() -> None:
        estimator = job.estimator(bool(volume))
        for noise, windows in held.items():
            given = estimator.get_params()  # They are saved, and may serve other kinds of file.
            if noise:
                estimator.noise = noise
            estimator.partial_fit(windows).set_params(**given)
        held.clear()

    def work(number: int, source: Path) -> None:
        nonlocal volume
        with formats.reading(source) as pictures:
            for images in filter(None, job.images(job.joined(pictures))):
                if volume not in (None, images.is_volume):
                    raise ValueError("Volumes and pictures are mixed: pass --no-volume.")
                volume, new = images.is_volume, training_images(images)
                alike = held.setdefault(job.mosaic_noise(images), [])
                if job.sigma_map:  # It fits whole images only.
                    job.estimator(volume).sigma = job.sigma_map.on(images.picture)
                    alike.extend(map(to_float, new))
                else:  # Windows are all that `fit` reads, and they outlive the file.
                    alike.extend(window for image in new for window in Sample.of(image).windows)
                channel_counts.update(map(len, new))
        if sum(window.size for alike in held.values() for window in alike) > _LEARNED_TOGETHER:
            learn_held()

    status = each_input(job.inputs, work)
    if not channel_counts:
        return status
    learn_held()
    estimator = job.estimator(bool(volume))
    estimator.set_params(channel_axis=None if channel_counts == {1} else -1)
    save(estimator, target)
    tell(f"{target}: {len(estimator.filters_)} filters, {findings(estimator)}")
    return status
