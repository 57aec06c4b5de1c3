"""The plug-in's work, which needs no window."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage import data

import sktframe
from sktframe.napari import tasks

CLEAN = data.camera()[64:128, 160:240] + 10.0


def ignore(share):
    pass


def test_axes_are_known_by_their_labels_or_their_spacing():
    assert tasks.guessed_roles(list("TCZYX"), [1] * 5) == ["time", "channels", "depth"]
    assert tasks.guessed_roles(list("0123"), [1, 0.3, 0.1, 0.1]) == ["separate", "depth"]
    assert tasks.guessed_roles(list("012"), [1, 1, 1]) == ["separate"]


def test_each_axis_plays_its_role(rng):
    noisy, shares = rng.normal(CLEAN, 10, (4, 2, 2, *CLEAN.shape)), []
    result = tasks.run(
        tasks.Request("denoise", noisy, ["time", "separate", "channels"]), shares.append
    )
    expected = sktframe.denoise(noisy[:, 1], time_axis=0, channel_axis=1)
    assert_allclose(result.restored[:, 1], expected)
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize("task", ["denoise", "despeckle"])
def test_a_higher_level_removes_more(task, rng):
    noisy = CLEAN * rng.gamma(20, 1 / 20, (3, *CLEAN.shape))
    runs = [
        tasks.run(tasks.Request(task, noisy, ["time"], strength=s), ignore) for s in (0.5, 1, 2)
    ]
    removed = [np.std(noisy - run.restored) for run in runs]
    assert removed == sorted(removed)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="Only one axis"):
        tasks.run(tasks.Request("denoise", np.ones((2, 2, 9, 9)), ["time", "time"]), ignore)
    with pytest.raises(ValueError, match="labels have shape"):
        tasks.run(tasks.Request("inpaint", CLEAN, [], holes=np.ones((9, 9))), ignore)
    with pytest.raises(ValueError, match="the limit"):
        tasks.run(tasks.Request("denoise", np.broadcast_to(0, (1 << 16,) * 2), []), ignore)
