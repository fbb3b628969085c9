"""Adaptive total variation with an H⁻¹ fidelity."""

from dataclasses import replace
from typing import Self

from pydantic.dataclasses import dataclass

from napari_tvdenoise.models.edge_weighted import EdgeWeighted
from napari_tvdenoise.solvers.energy import Energy
from napari_tvdenoise.solvers.fidelity import InverseLaplacian


@dataclass(frozen=True)
class HMinusOne(EdgeWeighted):
    """Removes what oscillates, and keeps the contrast of what does not.

    Minimises ``weight·Σα|∇u| + ½‖∇Δ⁻¹(f - u)‖²``, with α as in `EdgeWeighted`. With
    ``edge=0`` it is the model of Osher, Solé and Vese (OSV). What it removes has zero
    mean, and the finer a pattern is, the less it costs to remove.

    References
    ----------
    Liu and Huang (2014).
    """

    name = "h-minus-one"
    title = "Adaptive H⁻¹ (Liu and Huang)"
    effort = 50
    halo = 2.1
    deblurs = False

    def energy(self) -> Energy:
        return replace(super().energy(), fidelity=InverseLaplacian())

    @classmethod
    def for_noise(cls, level: float, sensitivity: float = 1.0) -> Self:
        return cls(weight=0.55 * level * (1 + 0.4 * sensitivity**2), edge=sensitivity**2)
