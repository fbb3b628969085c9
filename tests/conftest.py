import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as pictures


@pytest.fixture(scope="session")
def data():
    """The folder of real images, which is not part of the repository."""
    folder = os.environ.get("TVDENOISE_DATA")
    if not folder:
        pytest.skip("TVDENOISE_DATA does not name the folder of real images")
    return Path(folder)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def camera():
    """A photograph of 0 to 255, with unequal sides."""
    image = pictures.camera()[40:232, 160:384].astype(float)
    image.flags.writeable = False
    return image


@pytest.fixture(scope="session")
def cells():
    """Filaments and blobs on a dark background, from 0 to 1, as a microscope blurs them."""
    rng = np.random.default_rng(3)
    blobs, ridges = (ndimage.gaussian_filter(rng.normal(size=(224, 256)), s) for s in (14, 7))
    inside = ndimage.gaussian_filter(1.0 * (blobs > 0), 2)
    image = ndimage.gaussian_filter(inside * (1 + 3 * (np.abs(ridges) < 0.2 * ridges.std())), 1.3)
    image /= image.max()
    image.flags.writeable = False
    return image


@pytest.fixture(scope="session")
def volume():
    """Soft-edged blobs of about 50 and 200, with unequal sides."""
    field = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(28, 44, 52)), 4)
    image = ndimage.gaussian_filter(50.0 + 150 * (field > 0), 0.7)
    image.flags.writeable = False
    return image
