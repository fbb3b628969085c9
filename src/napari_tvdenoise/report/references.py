"""The publications that a methods paragraph may cite."""

from typing import NamedTuple


class Reference(NamedTuple):
    """A publication."""

    authors: tuple[str, ...]
    year: int
    title: str
    source: str

    @property
    def citation(self) -> str:
        """How running text refers to it."""
        names = " and ".join(self.authors) if len(self.authors) < 3 else f"{self.authors[0]} et al."
        return f"{names}, {self.year}"

    def __str__(self) -> str:
        *others, last = self.authors
        names = f"{', '.join(others)} and {last}" if others else last
        return f"{names} ({self.year}). {self.title}. {self.source}."


_TIP = "IEEE Transactions on Image Processing"

ANSCOMBE = Reference(
    ("Anscombe",),
    1948,
    "The transformation of Poisson, binomial and negative-binomial data",
    "Biometrika 35, 246–254",
)
MAKITALO = Reference(
    ("Mäkitalo", "Foi"),
    2011,
    "A closed-form approximation of the exact unbiased inverse of the Anscombe "
    "variance-stabilizing transformation",
    f"{_TIP} 20, 2697–2698",
)
FEHRENBACH = Reference(
    ("Fehrenbach", "Weiss", "Lorenzo"),
    2012,
    "Variational algorithms to remove stationary noise: applications to microscopy imaging",
    f"{_TIP} 21, 4420–4430",
)
STEIN = Reference(
    ("Stein",),
    1981,
    "Estimation of the mean of a multivariate normal distribution",
    "Annals of Statistics 9, 1135–1151",
)
RAMANI = Reference(
    ("Ramani", "Blu", "Unser"),
    2008,
    "Monte-Carlo SURE: a black-box optimization of regularization parameters for general "
    "denoising algorithms",
    f"{_TIP} 17, 1540–1554",
)
RICHARDSON = Reference(
    ("Richardson",),
    1972,
    "Bayesian-based iterative method of image restoration",
    "Journal of the Optical Society of America 62, 55–59",
)
LUCY = Reference(
    ("Lucy",),
    1974,
    "An iterative technique for the rectification of observed distributions",
    "The Astronomical Journal 79, 745–754",
)
TUKEY = Reference(("Tukey",), 1977, "Exploratory Data Analysis", "Addison-Wesley")
MURTAGH = Reference(
    ("Murtagh", "Starck", "Bijaoui"),
    1995,
    "Image restoration with noise suppression using a multiresolution support",
    "Astronomy and Astrophysics Supplement Series 112, 179–189",
)

RUDIN = Reference(
    ("Rudin", "Osher", "Fatemi"),
    1992,
    "Nonlinear total variation based noise removal algorithms",
    "Physica D 60, 259–268",
)
LYSAKER = Reference(
    ("Lysaker", "Lundervold", "Tai"),
    2003,
    "Noise removal using fourth-order partial differential equation with applications to medical "
    "magnetic resonance images in space and time",
    f"{_TIP} 12, 1579–1590",
)
LI_2007 = Reference(
    ("Li", "Shen", "Fan", "Shen"),
    2007,
    "Image restoration combining a total variational filter and a fourth-order filter",
    "Journal of Visual Communication and Image Representation 18, 322–330",
)
BREDIES = Reference(
    ("Bredies", "Kunisch", "Pock"),
    2010,
    "Total generalized variation",
    "SIAM Journal on Imaging Sciences 3, 492–526",
)
MA = Reference(
    ("Ma", "Huang", "Zhao"),
    2013,
    "New regularization models for image denoising with a spatially dependent regularization "
    "parameter",
    "Abstract and Applied Analysis 2013, 729151",
)
LIU = Reference(
    ("Liu", "Huang"),
    2014,
    "An efficient algorithm for adaptive total variation based image decomposition and restoration",
    "International Journal of Applied Mathematics and Computer Science",
)
HSIEH = Reference(
    ("Hsieh", "Shao", "Yang"),
    2018,
    "A regularization model with adaptive diffusivity for variational image denoising",
    "Signal Processing",
)
CHANG = Reference(
    ("Chang", "Che"),
    2018,
    "An adaptive algorithm for TV-based model of three norms Lq (q = 1/2, 1, 2) in image "
    "restoration",
    "Applied Mathematics and Computation",
)
LI_2023 = Reference(
    ("Li", "Cai", "Bi", "Zhang"),
    2023,
    "Improved TV image denoising over inverse gradient",
    "Symmetry 15, 678",
)

MODELS: dict[str, tuple[str, tuple[Reference, ...]]] = {
    "rof": ("total-variation regularisation", (RUDIN,)),
    "llt": ("second-order total-variation regularisation", (LYSAKER,)),
    "hybrid": ("a hybrid of first- and second-order total variation", (LI_2007, MA)),
    "tgv": ("second-order total generalised variation", (BREDIES,)),
    "joint": ("first- and second-order total variation with jointly estimated weights", (MA,)),
    "steered": (
        "first- and second-order total variation steered by the structure tensor, the software's "
        "own extension of jointly estimated weights",
        (MA,),
    ),
    "diffusivity": ("total variation with adaptive diffusivity", (HSIEH,)),
    "edge-weighted": ("edge-weighted total variation", (RUDIN, LIU)),
    "h-minus-one": ("adaptive total variation with an H⁻¹ fidelity", (LIU,)),
    "inverse-gradient": ("total variation weighted by the inverse gradient", (LI_2023,)),
    "three-norm": ("an adaptive regulariser of three norms", (CHANG,)),
}
"""What a paper would call each model, and where it was published."""
