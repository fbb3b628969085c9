"""The models. Given as an object, a model is solved as written, in the image's units."""

from napari_tvdenoise.models.diffusivity import AdaptiveDiffusivity
from napari_tvdenoise.models.edge_weighted import EdgeWeighted
from napari_tvdenoise.models.h_minus_one import HMinusOne
from napari_tvdenoise.models.hybrid import Hybrid
from napari_tvdenoise.models.inverse_gradient import InverseGradient
from napari_tvdenoise.models.joint import JointWeights
from napari_tvdenoise.models.llt import LLT
from napari_tvdenoise.models.model import Model
from napari_tvdenoise.models.rof import ROF
from napari_tvdenoise.models.steered import Steered
from napari_tvdenoise.models.tgv import TGV
from napari_tvdenoise.models.three_norm import ThreeNorm

__all__ = [
    "BY_NAME",
    "LLT",
    "ROF",
    "TGV",
    "AdaptiveDiffusivity",
    "EdgeWeighted",
    "HMinusOne",
    "Hybrid",
    "InverseGradient",
    "JointWeights",
    "Model",
    "Steered",
    "ThreeNorm",
]

BY_NAME: dict[str, type[Model]] = {
    model.name: model
    for model in (
        Steered,
        JointWeights,
        AdaptiveDiffusivity,
        ThreeNorm,
        HMinusOne,
        InverseGradient,
        EdgeWeighted,
        ROF,
        LLT,
        Hybrid,
        TGV,
    )
}
"""Each model's class, under its name."""
