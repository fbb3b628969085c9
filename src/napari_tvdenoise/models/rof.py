"""Plain total variation."""

from typing import Annotated, ClassVar, Self

from pydantic.dataclasses import dataclass

from napari_tvdenoise.models.model import EVEN, Model, Weight, parameter
from napari_tvdenoise.solvers.energy import Energy
from napari_tvdenoise.solvers.terms import Gradient, Term, axiswise, euclidean


@dataclass(frozen=True)
class ROF(Model):
    """Plain total variation: one weight everywhere.

    Minimises ``weight·Σ|∇u| + ½‖u - f‖²``, the energy of scikit-image's
    ``denoise_tv_chambolle`` with the same `weight`. Unless `iterations` is given, it
    runs until it is within 1% of the noise's sigma (RMS) of the minimiser.

    References
    ----------
    Rudin, Osher and Fatemi (1992).

    Examples
    --------
    Each side of a step moves by the weight over its width:

    >>> import numpy as np, napari_tvdenoise as tv
    >>> step = np.array([0.0, 0.0, 10.0, 10.0])
    >>> tv.denoise(step, tv.models.ROF(weight=2)).image.round(1).tolist()
    [1.0, 1.0, 9.0, 9.0]
    """

    name = "rof"
    title = "Total variation (ROF)"
    maps: ClassVar = {"weight": EVEN}
    effort = 24
    halo = 2.1

    weight: Weight
    isotropic: Annotated[
        bool, parameter("Treat all directions alike, rather than each axis on its own.")
    ] = True

    def energy(self) -> Energy:
        norm = euclidean if self.isotropic else axiswise
        return Energy((Term(Gradient(), self.weight, norm),), {"weight": self.weight})

    @classmethod
    def for_noise(cls, level: float) -> Self:
        return cls(weight=0.8 * level)
