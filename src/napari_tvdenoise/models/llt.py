"""Second-order total variation."""

from typing import ClassVar, Self

from pydantic.dataclasses import dataclass

from napari_tvdenoise.models.model import EVEN, Model, Weight
from napari_tvdenoise.solvers.energy import Energy
from napari_tvdenoise.solvers.terms import Hessian, Term


@dataclass(frozen=True)
class LLT(Model):
    """Second-order total variation: no staircases, but softer edges.

    Minimises ``weight·Σ|Hu| + ½‖u - f‖²``, with the Frobenius norm of the Hessian.

    References
    ----------
    Lysaker, Lundervold and Tai (2003).
    """

    name = "llt"
    title = "Second order (LLT)"
    maps: ClassVar = {"weight": EVEN}
    effort = 30
    halo = 2.3

    weight: Weight

    def energy(self) -> Energy:
        return Energy((Term(Hessian(), self.weight),), {"weight": self.weight})

    @classmethod
    def for_noise(cls, level: float) -> Self:
        return cls(weight=0.45 * level)
