"""Kernels are made before Run is pressed."""

from napari_tvdenoise.solvers.kernels.sweep import compile_sweep
from napari_tvdenoise.widgets.background.precompile import precompile


def test_opening_the_panel_makes_the_kernels_that_a_run_needs(
    viewer, dock, run, picture, side_work
):
    viewer.add_image(picture)
    precompile.cache_clear()
    panel = dock()
    assert precompile.cache_info().currsize == 1
    precompile("auto", 2).join()
    made = compile_sweep.cache_info().misses
    panel.announcer.announce = lambda *_: None  # The assessment needs kernels of its own.
    run(panel)
    assert compile_sweep.cache_info().misses == made
