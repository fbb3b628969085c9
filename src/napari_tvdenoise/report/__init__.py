"""A record of what was done to some images, as one HTML page with no script and no link.

    entry = make_entry(title, image, result, recipe, notes, mask=mask, guide=guide)
    write_report(path, [entry], overwrite=True)

`make_entry` takes the `io.Image` before and the result's array in the same shape. It reads one
plane of each channel and a bounded sample, so either may be lazy and vast. The entry holds no
array. Neither function touches Qt or pyplot, so both may run in any thread.

An `Entry` with just a title, a state and notes lists an image that was skipped or that failed.
`check_path` refuses a bad path before any work.
"""

from napari_tvdenoise.report.entry import Entry, make_entry
from napari_tvdenoise.report.writing import check_path, is_report, write_report

__all__ = ["Entry", "check_path", "is_report", "make_entry", "write_report"]
