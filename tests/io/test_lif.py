import pickle
import struct

import liffile
import numpy as np
import pytest

from napari_tvdenoise import io
from napari_tvdenoise.io.metadata import ChannelInfo, Optics
from napari_tvdenoise.io.reading import list_series

IDS = {"X": 1, "Y": 2, "Z": 3, "T": 4, "E": 5, "M": 10}


def picture(array, axes, name="a", more="", bits=None, tags=None, claim=1):
    """Return an image's name, XML and bytes. Steps are 0.5 µm, 2 s and 10 nm."""
    sides, strides = (dict(zip(axes, x, strict=True)) for x in (array.shape, array.strides))
    channels = "".join(
        f'<ChannelDescription DataType="{int(array.dtype.kind == "f")}" LUTName="Green" '
        f'ChannelTag="{tags[c] if tags else 0}" Resolution="{bits or 8 * array.itemsize}" '
        f'BytesInc="{c * strides.get("C", 0)}"/>'
        for c in range(sides.get("C", 1))
    )
    steps = {"T": 2, "E": 1e-8, "Z": -5e-7}
    dimensions = "".join(
        f'<DimensionDescription DimID="{IDS[a]}" NumberOfElements="{n * claim}" Origin="5e-7" '
        f'Length="{(n - 1) * steps.get(a, 5e-7)}" Unit="{"s" if a == "T" else "m"}" '
        f'BytesInc="{strides[a]}"/>'
        for a, n in sides.items()
        if a != "C"
    )
    described = f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
    whole = array if array.base is None else array.base
    return name, f"<ImageDescription>{described}</ImageDescription>{more}", whole.tobytes()


@pytest.fixture
def lif(tmp_path):
    def save(*pictures):
        elements, blocks = "", b""
        for k, (name, xml, pixels) in enumerate(pictures):
            memory = f'<Memory Size="{len(pixels)}" MemoryBlockID="B{k}"/>'
            elements += (
                f'<Element Name="{name}"><Data><Image>{xml}</Image></Data>{memory}</Element>'
            )
            blocks += struct.pack("<IIBQBI", 112, 18, 42, len(pixels), 42, 2)
            blocks += f"B{k}".encode("utf-16-le") + pixels
        project = f'<Element Name="p"><Children>{elements}</Children></Element>'
        xml = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'
        head = struct.pack("<IIBI", 112, 2 * len(xml) + 5, 42, len(xml))
        (tmp_path / "a.lif").write_bytes(head + xml.encode("utf-16-le") + blocks)
        return tmp_path / "a.lif"

    return save


@pytest.fixture
def stack(rng):
    return rng.integers(0, 4096, (3, 2, 5, 7), dtype="uint16")


@pytest.mark.parametrize("axes", ["ZCYX", "CZYX", "TCZX", "YCZX", "ZTYX"])
def test_axes_keep_the_files_order_and_lengths_span_one_step_less(lif, stack, axes):
    image = io.read(lif(picture(stack, axes, bits=12)))
    assert image.axes == axes
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image.data)), stack)
    assert image.spacing == pytest.approx({a: 2 if a == "T" else 0.5 for a in axes if a != "C"})


@pytest.mark.parametrize("dtype", ["uint8", "uint32", "float16", "float32"])
def test_bit_depths(lif, stack, dtype):
    image = io.read(lif(picture(stack.astype(dtype), "ZCYX")))
    np.testing.assert_array_equal(image.data.compute(), stack.astype(dtype), strict=True)


@pytest.mark.parametrize("tags", [(1, 2, 3), (3, 2, 1)])
def test_colours_come_red_first_from_padded_rows(lif, rng, tags):
    stored = rng.integers(0, 255, (5, 8, 3), dtype="uint8")[:, :7]
    image = io.read(lif(picture(stored, "YXC", tags=tags)))
    assert image.axes == "YXS"
    np.testing.assert_array_equal(image.data, stored[..., np.argsort(tags)])


def test_wavelengths_are_channels_unless_there_are_others(lif, stack):
    path = lif(picture(stack, "EZYX"), picture(stack, "ECYX"))
    one, two = (io.read(path, series=k) for k in range(2))
    assert (one.axes, two.axes) == ("CZYX", "ECYX")
    assert [channel.wavelength for channel in one.channels] == [500, 510, 520]


def test_tiles_are_series_with_their_own_places_and_times(lif, stack):
    tiles = "".join(f'<Tile PosX="{k}e-3" PosY="0"/>' for k in range(3))
    stamps = " ".join(f"{132 * 10**15 + k**2 * 10**7:x}" for k in range(6))
    more = f'<Attachment Name="TileScanInfo">{tiles}</Attachment>'
    more += f"<TimeStampList>{stamps}</TimeStampList>"
    image = io.read(lif(picture(stack, "MTYX", more=more)), series=2)
    np.testing.assert_array_equal(image.data, stack[2])
    assert (image.metadata.position, image.metadata.times) == ({"X": 2000, "Y": 0}, (0, 9))


def test_namesakes_are_both_there_and_previews_are_minor(lif, stack):
    preview = picture(stack, "ZCYX", more='<Attachment IsPreviewImage="1"/>')
    path = lif(picture(stack, "ZCYX"), picture(stack + 1, "ZCYX"), preview)
    assert [series.is_minor for series in list_series(path)] == [False, False, True]
    np.testing.assert_array_equal(io.read(path, series=0).data, stack)


def test_a_sequential_scan_names_its_channels(lif, stack):
    scans = "".join(
        f'<ATLConfocalSettingDefinition><DetectorList><Detector Channel="{k}" IsActive="1"/>'
        f'</DetectorList><MultiBand Channel="{k}" LeftWorld="{k}00" RightWorld="{k}40" '
        f'DyeName="Leica/&lt;{k}"/></ATLConfocalSettingDefinition>'
        for k in (6, 5)
    )
    more = (
        '<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition NumericalAperture="1.2" '
        'Immersion="WATER" PinholeAiry="2"/><LDM_Block_Sequential><LDM_Block_Sequential_List>'
        f"{scans}</LDM_Block_Sequential_List></LDM_Block_Sequential></Attachment>"
        "<TimeStampList>nonsense</TimeStampList>"
    )
    with pytest.warns(UserWarning, match="times could not be read"):
        image = io.read(lif(picture(stack, "ZCYX", more=more)))
    assert image.channels == (ChannelInfo("<6", "#00ff00", 620), ChannelInfo("<5", "#00ff00", 520))
    assert image.metadata.optics == Optics("confocal", 1.2, 1.333, pinhole=2)


def test_a_file_that_holds_too_little_is_refused(lif, stack):
    with pytest.raises(ValueError, match="claims"):
        io.read(lif(picture(stack, "MCYX", claim=10**8)))
    path = lif(picture(stack, "ZCYX"), picture(stack, "ZCYX"))
    path.write_bytes(path.read_bytes()[:-1])
    np.testing.assert_array_equal(io.read(path, series=0).data, stack)
    with pytest.raises(ValueError, match="truncated"):
        io.read(path, series=1)


def test_a_real_file(data):
    path = data / "formats/more/leica_three_images.lif"
    images = [io.read(path, series=k) for k in range(3)]
    found = [(image.axes, image.data.sum().compute()) for image in images]
    assert found == [("TCZX", 5529504), ("YCZX", 4624148), ("CZX", 4310826)]
    np.testing.assert_array_equal(images[1].data, liffile.imread(path, image=1))
    assert images[0].spacing == pytest.approx({"T": 0.53, "Z": 0.14028, "X": 0.14028}, 1e-4)
    assert images[0].channels[0] == ChannelInfo("FITC", "#00ff00", 517, 488)


def test_the_pinhole_is_in_each_channels_airy_units(lif, stack):
    more = (
        '<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition NumericalAperture="1.2" '
        'PinholeAiry="1" EmissionWavelengthForPinholeAiryCalculation="580"><DetectorList>'
        '<Detector Channel="1" IsActive="1"/><Detector Channel="100" IsActive="1" ScanType="TLD"/>'
        '</DetectorList><MultiBand Channel="1" LeftWorld="480" RightWorld="520"/>'
        "</ATLConfocalSettingDefinition></Attachment>"
    )
    image = io.read(lif(picture(stack, "ZCYX", more=more)))
    assert (image.metadata.optics.pinhole, image.channels[1].kind) == (1.16, "transmitted light")
