"""Turn a file's header into that of an image derived from it."""

from datetime import datetime
from typing import Any

from pydicom import Dataset, uid

from napari_tvdenoise.io.formats.dicom.headers import (
    PER_FRAME,
    SHARED,
    macros,
    number,
    text,
    values,
)
from napari_tvdenoise.io.formats.dicom.pixels import Pixels

_SERIES_OFFSET = 1000
"""Added to the series number, so that a viewer lists the result after the originals."""
_DESCRIPTION_BYTES = 64
_STALE = (
    *(
        f"{end}{what}"
        for end in ("Smallest", "Largest")
        for what in ("ImagePixelValue", "PixelValueInSeries", "ImagePixelValueInPlane")
    ),
    *(
        f"{kind}PixelPadding{what}"
        for kind in ("", "Float", "DoubleFloat")
        for what in ("Value", "RangeLimit")
    ),
    "IconImageSequence",
    "HistogramSequence",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
    "MACParametersSequence",
    "InstanceCreatorUID",
    "ConcatenationUID",
    "ConcatenationFrameOffsetNumber",
    "InConcatenationNumber",
    "InConcatenationTotalNumber",
    "SOPInstanceUIDOfConcatenationSource",
)
"""What was true of the original's pixels or of its file, and is not of the result's."""
_PULSE_SEQUENCE = (
    *("PulseSequenceName", "MRAcquisitionType", "EchoPulseSequence", "MultipleSpinEcho"),
    *("MultiPlanarExcitation", "PhaseContrast", "VelocityEncodingAcquisitionSequence"),
    *("TimeOfFlightContrast", "ArterialSpinLabelingContrast", "SteadyStatePulseSequence"),
    *("EchoPlanarPulseSequence", "SaturationRecovery", "SpectrallySelectedSuppression"),
    *("OversamplingPhase", "GeometryOfKSpaceTraversal", "RectilinearPhaseEncodeReordering"),
    *("SegmentedKSpaceTraversal", "CoverageOfKSpace", "NumberOfKSpaceTrajectories"),
    *("BulkMotionCompensationTechnique", "BulkMotionSignalSource"),
)
"""Optional in a derived enhanced MR image, and taken for errors there by validators."""
_VECTORS = (
    *("EnergyWindow", "Detector", "Phase", "Rotation", "RRInterval", "TimeSlot", "Slice"),
    *("AngularView", "TimeSlice", "FrameTime", "GridFrameOffset", "SliceLocation", "FrameLabel"),
)
"""Elements with a value for each frame, less their last word."""
_LOSSY = {
    uid.JPEGBaseline8Bit: "ISO_10918_1",
    uid.JPEGExtended12Bit: "ISO_10918_1",
    uid.JPEGLSNearLossless: "ISO_14495_1",
    uid.JPEG2000: "ISO_15444_1",
    uid.HTJ2K: "ISO_15444_15",
}
_SMOOTHING = "113087", "Smoothing"
_SOURCE = "121322", "Source image for image processing operation"


def derive(header: Any, pixels: Pixels, frames: list[int], series: str, now: datetime) -> None:
    """Make a header that of a new instance in a new series, which holds some of its frames."""
    for key in _STALE + _PULSE_SEQUENCE * (PER_FRAME in header):
        header.pop(key, None)
    if len(frames) < pixels.count:
        _keep_frames(header, frames, pixels.count)
    _mark(header)
    _refer(header, frames)
    _keep_losses(header, pixels)
    header.SOPClassUID = _class_of(header)
    header.SOPInstanceUID, header.SeriesInstanceUID = uid.generate_uid(None), series
    header.InstanceCreationDate, header.InstanceCreationTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    header.add_new(
        "SeriesNumber", "IS", int(number(header, "SeriesNumber") + _SERIES_OFFSET) % 2**31
    )
    described = text(header, "SeriesDescription")[:_DESCRIPTION_BYTES]
    while len(f"{described} denoised".encode()) > _DESCRIPTION_BYTES:
        described = described[:-1]
    header.add_new("SeriesDescription", "LO", f"{described} denoised".strip())


def items_of(header: Any) -> list[Any]:
    """Return a header and its functional groups' items: all that may describe a frame."""
    groups = values(header, SHARED) + values(header, PER_FRAME)
    return [header, *(item for group in groups for item in macros(group))]


def _class_of(header: Any) -> str:
    stated = text(header, "SOPClassUID") or text(header.file_meta, "MediaStorageSOPClassUID")
    return stated or uid.SecondaryCaptureImageStorage


def _keep_frames(header: Any, frames: list[int], count: int) -> None:
    header.NumberOfFrames = len(frames)
    for key in (PER_FRAME, *(f"{name}Vector" for name in _VECTORS)):
        if len(each := values(header, key)) == count:
            setattr(header, key, [each[k] for k in frames])
    # The frames that are kept may agree on what the whole file calls mixed.
    items = [item for item in items_of(header)[1:] if "FrameType" in item]
    for key in ("ComplexImageComponent", "AcquisitionContrast"):
        if key in header and len(found := {text(item, key) for item in items} - {""}) == 1:
            setattr(header, key, found.pop())
    if len(types := {tuple(values(item, "FrameType")) for item in items}) == 1:
        header.ImageType = list(types.pop())


def _mark(header: Any) -> None:
    stated = values(header, "ImageType")
    # Enhanced images, and those of nuclear medicine, may only be PRIMARY.
    is_primary = PER_FRAME in header or text(header, "Modality") in ("NM", "PT")
    header.ImageType = ["DERIVED", "PRIMARY" if is_primary else "SECONDARY", *stated[2:]]
    for item in items_of(header):
        if types := values(item, "FrameType"):
            item.FrameType = ["DERIVED", *types[1:]]


def _refer(header: Any, frames: list[int]) -> None:
    """Say what was done, and to which image."""
    instance, kind = text(header, "SOPInstanceUID"), _class_of(header)
    groups = values(header, PER_FRAME)
    earlier = text(header, "DerivationDescription")[:900]
    header.DerivationDescription = "; ".join(
        filter(None, [earlier, "Denoised by napari-tvdenoise"])
    )

    def source(**more: Any) -> Dataset:
        return _item(ReferencedSOPClassUID=kind, ReferencedSOPInstanceUID=instance, **more)

    if not instance:
        return
    if not groups:
        codes = values(header, "DerivationCodeSequence")
        header.DerivationCodeSequence = [*codes, _code(*_SMOOTHING)]
        header.SourceImageSequence = [source(PurposeOfReferenceCodeSequence=[_code(*_SOURCE)])]
        return
    if kind in (uid.SegmentationStorage, uid.ParametricMapStorage):
        return  # Their references lead to the scan that they describe, which still holds.
    for group in values(header, SHARED):
        group.pop("DerivationImageSequence", None)
    for frame, group in zip(frames, groups, strict=False):
        image = source(
            ReferencedFrameNumber=frame + 1, PurposeOfReferenceCodeSequence=[_code(*_SOURCE)]
        )
        group.DerivationImageSequence = [
            _item(DerivationCodeSequence=[_code(*_SMOOTHING)], SourceImageSequence=[image])
        ]
    series = _item(
        SeriesInstanceUID=text(header, "SeriesInstanceUID"), ReferencedSOPSequence=[source()]
    )
    header.SourceImageEvidenceSequence = [
        _item(StudyInstanceUID=text(header, "StudyInstanceUID"), ReferencedSeriesSequence=[series])
    ]


def _keep_losses(header: Any, pixels: Pixels) -> None:
    """State a loss that only the transfer syntax told of."""
    if (method := _LOSSY.get(pixels.syntax)) is None:
        return
    may_be_exact = method != _LOSSY[uid.JPEGBaseline8Bit]
    if not (may_be_exact and text(header, "LossyImageCompression") == "00"):
        header.LossyImageCompression = "01"
        if not values(header, "LossyImageCompressionMethod"):
            ratios = len(values(header, "LossyImageCompressionRatio"))
            header.LossyImageCompressionMethod = [method] * max(ratios, 1)


def _code(code: str, meaning: str) -> Dataset:
    return _item(CodeValue=code, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


def _item(**elements: Any) -> Dataset:
    item = Dataset()
    for key, content in elements.items():
        setattr(item, key, content)
    return item
