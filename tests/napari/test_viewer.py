"""The widget in a real viewer. It needs napari, pytest-qt and a display."""

import os
import sys
from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import sktframe
from sktframe import psf
from tests.naive import rms

pytest.importorskip("napari.qt")
pytest.importorskip("pytestqt")
if sys.platform == "linux" and not os.environ.get("DISPLAY"):
    pytest.skip("there is no display", allow_module_level=True)

CLEAN = data.camera()[64:256, 160:352] + 10.0


@pytest.fixture
def viewer(make_napari_viewer):
    return make_napari_viewer(show=True)


@pytest.fixture
def widget(viewer):
    from sktframe.napari.widget import RestoreWidget

    viewer.window.add_dock_widget(found := RestoreWidget(viewer))
    return found


@pytest.fixture
def run(widget, qtbot):
    def pressed():
        widget.start.native.click()
        qtbot.waitUntil(lambda: not widget.is_busy, timeout=200_000)

    return pressed


def test_the_manifest_is_valid():
    from npe2 import PluginManifest

    manifest = PluginManifest.from_file(files("sktframe.napari") / "napari.yaml")
    manifest.validate_imports()
    assert len(manifest.contributions.widgets) == 1


def test_results_lie_on_their_layer(viewer, widget, run, rng):
    noisy = rng.normal(CLEAN[:64, :64], 15, (8, 64, 64))
    viewer.add_image(noisy, name="a", scale=(0.3, 0.1, 0.1), translate=(0, 5, 2))
    widget.removed.value = widget.errors.value = True
    run()
    restored, std = sktframe.denoise(noisy, spatial_ndim=3, return_std=True)
    for name, values in {"denoise": restored, "error": std, "removed": noisy - restored}.items():
        layer = viewer.layers[f"a {name}"]
        assert_allclose(layer.data, values)
        assert_array_equal([layer.scale, layer.translate], [(0.3, 0.1, 0.1), (0, 5, 2)])
    assert widget.progress.value == 100


def test_the_preview_follows_the_view_and_the_slider(viewer, widget, qtbot, rng):
    noisy = rng.normal(np.tile(CLEAN, (3, 3)), 15)
    viewer.add_image(noisy, scale=(2, 2))
    viewer.scene.camera.zoom *= 5
    qtbot.wait(300)
    widget.preview.value, removed = True, []
    for widget.strength.value in (0.5, 2):
        qtbot.waitUntil(lambda: not widget.is_busy, timeout=200_000)
        shown = viewer.layers["sktframe preview"]
        (top, left), (height, width) = (shown.translate / 2).astype(int), shown.data.shape
        removed.append(rms(noisy[top : top + height, left : left + width] - shown.data))
    assert top > 100 and height < 250 and 0 < removed[0] < removed[1] < 22
    widget.preview.value = False
    assert len(viewer.layers) == 1


def test_holes_and_a_psf_come_from_layers(viewer, widget, run, rng):
    holes, kernel = rng.random(CLEAN.shape) < 0.2, psf.disk(3)
    viewer.add_image(psf.blur(CLEAN, kernel).round() * ~holes, name="a")
    widget.holes.value = viewer.add_labels(holes.astype(int))
    widget.kernel.value = viewer.add_image(kernel)
    widget.task.value = "inpaint"
    run()
    assert rms(viewer.layers["a inpaint"].data - psf.blur(CLEAN, kernel)) < 1
    widget.task.value, widget.blur.value = "deblur", "from a layer"
    run()
    assert rms(viewer.layers["a deblur"].data - CLEAN) < 0.6 * rms(psf.blur(CLEAN, kernel) - CLEAN)


def test_the_optics_take_the_layers_spacing(viewer, widget, run, rng):
    blurred = rng.normal(psf.blur(CLEAN, psf.widefield(1.4, 0.52, (0.05, 0.05))))
    layer = viewer.add_image(blurred, name="a")
    widget.task.value, widget.blur.value = "deblur", "widefield"
    run()
    assert "pixel size" in widget.status.value
    layer.scale, layer.units = (50, 50), ("nm", "nm")
    run()
    assert rms(viewer.layers["a deblur"].data - CLEAN) < 0.6 * rms(blurred - CLEAN)


def test_warnings_and_errors_show(viewer, widget, run, rng):
    from napari.utils.notifications import notification_manager

    viewer.add_image(rng.normal(size=(64, 64)))
    widget.task.value = "deblur"
    run()
    assert "cannot be estimated" in widget.status.value
    assert "cannot be estimated" in notification_manager.records[-1].message
    viewer.layers[0].data = np.full((64, 64), np.inf)
    run()
    assert "inf" in widget.status.value and widget.start.enabled


def test_a_run_can_be_cancelled(viewer, widget, qtbot, rng):
    viewer.add_image(rng.normal(CLEAN, 15, (200, *CLEAN.shape)))
    widget.start.native.click()
    qtbot.waitUntil(lambda: widget.progress.value > 0, timeout=200_000)
    widget.cancel.native.click()
    qtbot.waitUntil(lambda: not widget.is_busy, timeout=20_000)
    assert len(viewer.layers) == 1 and widget.progress.value < 50


def test_colour_stays_colour(viewer, widget, run, rng):
    photo = data.astronaut()[:96, 160:256]
    viewer.add_image(rng.normal(photo, 15).clip(0, 255).astype("u1"), name="a")
    widget.removed.value = True
    run()
    assert viewer.layers["a denoise"].rgb and rms(viewer.layers["a denoise"].data - 1.0 * photo) < 8
