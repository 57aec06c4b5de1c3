import pytest

from sktframe import (
    DDTFDenoiser,
    DDTFRestorer,
    NonlocalFrameDeblur,
    ReducedDDTFDenoiser,
    TwoLevelFrameletRestorer,
)
from sktframe.estimators import two_level

HUGE = 10**9


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (DDTFRestorer(n_steps=HUGE), "'n_steps'.* 100000"),
        (NonlocalFrameDeblur(n_rounds=HUGE), "'n_rounds'.* 10000"),
        (NonlocalFrameDeblur(max_iter=HUGE), "max_iter.* 1000000"),
        (NonlocalFrameDeblur(max_iter=10**5, n_rounds=10**3), "n_rounds.* 1000000"),
        (TwoLevelFrameletRestorer(max_iter=HUGE, tol=0), "max_iter.* 1000000"),
    ],
)
def test_endless_counts_are_refused(estimator, message, noisy):
    with pytest.raises(ValueError, match=message):
        estimator.fit(noisy)


@pytest.mark.parametrize(
    "estimator",
    [
        DDTFDenoiser(3, max_iter=HUGE, tol=0, max_patches=200),
        ReducedDDTFDenoiser(3, max_iter=HUGE, max_patches=200),
        DDTFRestorer(patch_size=3, max_iter=HUGE, n_steps=2),
        TwoLevelFrameletRestorer(max_iter=HUGE, tol=1e-2),
    ],
)
def test_loops_that_end_by_themselves_take_any_count(estimator, noisy):
    estimator.fit_transform(noisy[:24, :24])
    assert estimator.n_iter_ < 10_000


def test_a_tolerance_out_of_reach_stops_at_the_limit(noisy, monkeypatch):
    monkeypatch.setattr(two_level, "MAX_ITERATIONS", 5)
    assert TwoLevelFrameletRestorer(max_iter=HUGE, tol=1e-30).fit(noisy[:24, :24]).n_iter_ == 5
