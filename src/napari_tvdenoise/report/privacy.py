"""Keep out of a report what may name a patient.

Of an image's metadata a report reads only its geometry and its channels' names. What is left to
guard is text: folders are often named after patients, and so are the files of a scanner.
"""

import re

from napari_tvdenoise.io import Image

CLINICAL_FORMATS = {"dicom": "DICOM", "parrec": "PAR/REC"}
"""The formats whose headers and file names may hold a patient's details, and what to call them."""

# A folder's name may have spaces, so this runs on to the last separator of the line.
_FOLDERS = re.compile(r"""(?<![^\s'"(])(?:\w+:|~)?[\\/]+(?!\s)(?:[^\\/\n]+[\\/]+)+""")


def without_folders(text: str) -> str:
    """Cut each absolute path or URL in some text down to its last part."""
    return _FOLDERS.sub("", text)


def title_for(title: str, image: Image) -> str:
    """Return what a report may call an image."""
    header = image.metadata.header
    if header and header.format in CLINICAL_FORMATS:
        return f"{CLINICAL_FORMATS[header.format]} image"
    return without_folders(title)
