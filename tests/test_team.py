"""Threads that share a block."""

import numpy as np
import pytest

import napari_tvdenoise as tv
from napari_tvdenoise.solvers.kernels import engine
from napari_tvdenoise.team import Team, hands, together


@pytest.mark.parametrize("name", ["steered", "rof"])
@pytest.mark.parametrize("shape", [(150, 40), (70, 45, 33)])
def test_no_pixel_depends_on_the_threads_in_a_block(name, shape, rng, monkeypatch):
    monkeypatch.setattr(engine, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(engine, "_VOLUME_BLOCK_BYTES", 2**18)
    image = rng.normal(size=shape).cumsum(axis=0)
    recipe = tv.denoise(image, name, noise=1.0, workers=1).recipe
    alone, *shared = (tv.apply(image, recipe, tile=shape, workers=n) for n in (1, 2, 3, 7))
    for result in shared:
        np.testing.assert_array_equal(result.image, alone.image)
        np.testing.assert_equal(result.maps, alone.maps)


def test_a_failure_arrives_once_all_parts_have_stopped():
    done = []

    def work(k):
        if k == 3:
            raise ValueError("three")
        done.append(k)

    with Team(3) as team, team.joined():
        assert hands() == 3
        with pytest.raises(ValueError, match="three"):
            together(work, range(4))
    assert sorted(done) == [0, 1, 2]
    assert hands() == 1
