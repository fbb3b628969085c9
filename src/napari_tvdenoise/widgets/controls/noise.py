"""The fields for what the user knows of the noise."""

from napari_tvdenoise.widgets.controls.fields import Number, choice

_NOISES = {
    "Find out": "auto",
    "White: keep any grain": "white",
    "Correlated: remove the grain": "correlated",
    "Gaussian": "gaussian",
    "Photon (Poisson-Gaussian)": "poisson-gaussian",
    "Rician (magnitude MRI)": "rician",
}


class NoiseFields:
    """What the user knows of the noise. Whatever is left empty is measured."""

    def __init__(self) -> None:
        self.kind = choice(
            "noise",
            "The kind of noise. Magnitude MRI is Rician, which is not detected by itself.",
            list(_NOISES.items()),
            "noise",
        )
        self.sigma = Number(
            "sigma", "The noise's standard deviation.", "intensity", empty="measured"
        )
        self.gain = Number(
            "gain", "The rise in intensity for one photon.", "intensity", empty="measured"
        )
        self.offset = Number(
            "offset", "The intensity with no light. Used with a gain.", "intensity", empty="0"
        )
        self.read = Number(
            "read noise", "The noise with no light. Used with a gain.", "intensity", empty="0"
        )
        self.outliers = choice(
            "hot pixels",
            "Hot and dead pixels and cosmic rays. Automatic corrects those that the noise cannot "
            "explain. Correcting all of them would remove single photons too.",
            [("Automatic", "auto"), ("Correct all", True), ("Leave as they are", False)],
            "outliers",
        )
        self.fields = [self.kind, self.sigma, self.gain, self.offset, self.read, self.outliers]

    def refresh(self) -> None:
        """Show the numbers that the kind of noise has."""
        self.sigma.visible = self.kind.value in ("gaussian", "rician")
        for field in (self.gain, self.offset, self.read):
            field.visible = self.kind.value == "poisson-gaussian"
