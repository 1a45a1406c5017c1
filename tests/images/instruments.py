"""Files of microscopes, detectors and video, written by other libraries than the ones that read them.

No library writes ND2, LIF, DM3 or SER, so those are put together here from their published layouts.
Each writer takes a path and pixels with the axes T, Z, C, Y and X, or the last few of those. A pixel is
`HEIGHT` by `WIDTH` micrometres.
"""

import json
import struct
from pathlib import Path

import av
import h5py
import numpy as np
import tensorstore
import tifffile
from pylibCZIrw import czi as zeiss

HEIGHT, WIDTH = 0.25, 0.5


def ome_tiff(path, pixels, axes):
    metadata = {"axes": axes, "PhysicalSizeY": HEIGHT, "PhysicalSizeX": WIDTH}
    tifffile.imwrite(path, pixels, ome=True, photometric="minisblack", metadata=metadata)


def nexus(path, pixels, axes):
    with h5py.File(path, "w") as file:
        group = file.create_group("entry/data")
        group.attrs.update(NX_class="NXdata", signal="counts", axes=list(axes.lower()))
        group.create_dataset("counts", data=pixels, chunks=True, compression="gzip")
        file["entry/instrument/flat"] = pixels + 1
        for side, step in (("y", HEIGHT), ("x", WIDTH)):
            group[side] = step * np.arange(pixels.shape[axes.index(side.upper())])
            group[side].attrs["units"] = "um"


def zarr_array(path, pixels, version):
    spec = {"driver": "zarr" if version == 2 else "zarr3", "kvstore": {"driver": "file", "path": str(path)}}
    chunks = tensorstore.ChunkLayout(chunk_shape=[2] * (pixels.ndim - 2) + [16, 32])
    options = {"create": True, "shape": pixels.shape, "dtype": pixels.dtype, "chunk_layout": chunks}
    tensorstore.open(spec, **options).result().write(pixels).result()


def ome_zarr(path, pixels, axes, version):
    for level in (0, 1):
        zarr_array(Path(path, str(level)), pixels[..., :: level + 1, :: level + 1], version)
    pyramid = {
        "axes": [{"name": name} | ({"unit": "micrometer"} if name in "yx" else {}) for name in axes.lower()],
        "datasets": [
            {
                "path": str(level),
                "coordinateTransformations": [
                    {"type": "scale", "scale": [1] * (len(axes) - 2) + [HEIGHT * 2**level, WIDTH * 2**level]}
                ],
            }
            for level in (0, 1)
        ],
    }
    documents = {
        2: {".zgroup": {"zarr_format": 2}, ".zattrs": {"multiscales": [pyramid]}},
        3: {
            "zarr.json": {
                "zarr_format": 3,
                "node_type": "group",
                "attributes": {"ome": {"multiscales": [pyramid]}},
            }
        },
    }
    for name, document in documents[version].items():
        Path(path, name).write_text(json.dumps(document))


def czi(path, pixels, axes, compression="uncompressed:"):
    with zeiss.create_czi(str(path), compression_options=compression) as file:
        for place in np.ndindex(pixels.shape[:-2]):
            file.write(pixels[place][..., None], plane=dict(zip(axes, place, strict=False)))
        file.write_metadata(scale_y=HEIGHT * 1e-6, scale_x=WIDTH * 1e-6)


def czi_of_tiles(path, tiles, pixel_type=1, compression=0, closed=True):
    """Each tile is its bytes, and for some axes the start, the size and the stored size. No library writes these."""

    def segment(name, body):
        return name.ljust(16, b"\0") + struct.pack("<qq", len(body), len(body)) + body

    data, directory = bytes(32 + 512), struct.pack("<i", len(tiles)).ljust(128, b"\0")
    for stored, extents in tiles:
        entry = b"DV" + struct.pack("<iqii", pixel_type, len(data), 0, compression) + bytes(6)
        entry += struct.pack("<i", len(extents))
        for letter, (start, size, kept) in extents.items():
            entry += letter.encode().ljust(4, b"\0") + struct.pack("<iifi", start, size, 0, kept)
        directory += entry
        data += segment(
            b"ZISRAWSUBBLOCK", (struct.pack("<iiq", 0, 0, len(stored)) + entry).ljust(256, b"\0") + stored
        )
    header = (struct.pack("<i", 1).ljust(52, b"\0") + struct.pack("<q", len(data) * closed)).ljust(512, b"\0")
    Path(path).write_bytes(
        segment(b"ZISRAWFILE", header) + data[544:] + segment(b"ZISRAWDIRECTORY", directory)
    )


def nd2_value(name, value):
    """One entry of Nikon's tagged metadata."""
    kind = {bool: 1, int: 3, float: 6, dict: 11}[type(value)]
    head = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if kind != 11:
        return head + struct.pack({1: "<?", 3: "<I", 6: "<d"}[kind], value)
    body = b"".join(nd2_value(*item) for item in value.items())
    return head + struct.pack("<IQ", len(value), len(head) + 12 + len(body)) + body + bytes(8 * len(value))


def nd2(path, pixels, axes):
    times, slices, channels, height, width = pixels.shape
    attributes = {
        "uiWidth": width,
        "uiHeight": height,
        "uiComp": channels,
        "uiWidthBytes": 2 * channels * width,
    }
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": times * slices}
    loops = {"eType": 1, "uLoopPars": {"uiCount": times, "dStart": 0.0, "dPeriod": 1.0, "dDuration": 1.0}}
    loops["ppNextLevelEx"] = {"": {"eType": 4, "uLoopPars": {"uiCount": slices, "dZStep": 1.0}}}
    planes = {
        "uiCount": channels,
        "sPlaneNew": {
            f"a{number}": {"uiCompCount": 1, "pFluorescentProbe": {"m_uiColor": 0}}
            for number in range(channels)
        },
    }
    picture = {"bCalibrated": True, "dCalibration": WIDTH, "sPicturePlanes": planes}
    chunks = {
        b"ND2 FILE SIGNATURE CHUNK NAME01!": b"Ver3.0".ljust(64, b"\0"),
        b"ImageAttributesLV!": nd2_value("SLxImageAttributes", attributes),
        b"ImageMetadataLV!": nd2_value("SLxExperiment", loops),
        b"ImageMetadataSeqLV|0!": nd2_value("SLxPictureMetadata", picture),
    }
    for number, frame in enumerate(pixels.reshape(-1, channels, height, width)):
        chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + np.moveaxis(frame, 0, -1).tobytes()

    def framed(name, body):
        # The pixels of a frame start 4096 bytes into its chunk.
        name = name.ljust(4072, b"\0") if name.startswith(b"ImageDataSeq") else name
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(body)) + name + body

    data = table = b""
    for name, body in chunks.items():
        table += name + struct.pack("<QQ", len(data), len(body))
        data += framed(name, body)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    Path(path).write_bytes(data + framed(b"ND2 FILEMAP SIGNATURE NAME 0001!", table))


def lif(path, pixels, axes, names=("scene",)):
    """Each further scene is brighter by 1. Colours, along S, are stored with blue first and in padded rows."""
    lengths, tags = dict(zip(axes.replace("S", "C"), pixels.shape, strict=True)), (0, 0, 0)
    if axes.endswith("S"):
        pixels, tags = np.pad(pixels[..., ::-1], [(0, 0)] * (pixels.ndim - 2) + [(0, 1), (0, 0)]), (3, 2, 1)
    steps = dict(zip(lengths, np.ascontiguousarray(pixels).strides, strict=True))
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tags[number]}" Resolution="16" '
        f'BytesInc="{number * steps.get("C", 0)}" '
        'NameOfMeasuredQuantity="" Min="0" Max="65535" Unit="" LUTName="" IsLUTInverted="0" BitInc="0"/>'
        for number in range(lengths.get("C", 1))
    )
    metres = {"X": WIDTH * 1e-6, "Y": HEIGHT * 1e-6, "Z": 2e-6, "T": 1}
    dimensions = "".join(
        f'<DimensionDescription DimID="{"XYZT".index(letter) + 1}" NumberOfElements="{length}" Origin="0" '
        f'Length="{metres[letter] * (length - 1)}" Unit="m" BitInc="0" BytesInc="{steps[letter]}"/>'
        for letter, length in lengths.items()
        if letter != "C"
    )
    description = f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
    scenes = "".join(
        f'<Element Name="{name}"><Data><Image><ImageDescription>{description}</ImageDescription></Image></Data>'
        f'<Memory Size="{pixels.nbytes}" MemoryBlockID="MemBlock_{number}"/></Element>'
        for number, name in enumerate(names)
    )
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="a"><Children>{scenes}</Children></Element>'
    xml += "</LMSDataContainerHeader>"
    data = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for number in range(len(names)):
        block = f"MemBlock_{number}"
        data += struct.pack("<IIBQBI", 0x70, 2 * len(block) + 14, 0x2A, pixels.nbytes, 0x2A, len(block))
        data += block.encode("utf-16-le") + (pixels + number).tobytes()
    Path(path).write_bytes(data)


def dm_tags(tags):
    """A group of Gatan's tags. Those of a list have no names."""
    data = struct.pack(">BBI", 0, 1, len(tags))
    for name, value in tags.items() if isinstance(tags, dict) else (("", value) for value in tags):
        group = isinstance(value, dict | list)
        data += struct.pack(">BH", 20 if group else 21, len(name)) + name.encode()
        if group:
            data += dm_tags(value)
        elif isinstance(value, int | float):
            kind, code = (5, "<I") if isinstance(value, int) else (7, "<d")
            data += b"%%%%" + struct.pack(">II", 1, kind) + struct.pack(code, value)
        else:
            words = value.encode("utf-16-le") if isinstance(value, str) else value.astype("<u2").tobytes()
            data += b"%%%%" + struct.pack(">IIII", 3, 20, 4, len(words) // 2) + words
    return data


def dm3(path, pixels, axes):
    scales = [{"Origin": 0.0, "Scale": step * 1e3, "Units": "nm"} for step in (WIDTH, HEIGHT)]
    scales += [{"Origin": 0.0, "Scale": 1.0, "Units": "s"}] * (pixels.ndim - 2)
    content = {"Calibrations": {"Dimension": scales}, "Data": pixels, "DataType": 10}
    image = {
        "ImageData": content | {"Dimensions": list(pixels.shape[::-1])},
        "ImageTags": {"Note": 1},
        "Name": "a",
    }
    body = dm_tags({"ImageList": [image]})
    Path(path).write_bytes(struct.pack(">III", 3, len(body), 1) + body + bytes(8))


def ser(path, pixels, axes):
    count, height, width = pixels.shape
    dimension = struct.pack("<IddII6sI", count, 0, 1, 0, 6, b"Number", 0)
    table = 34 + len(dimension)
    frames = [
        struct.pack("<ddIddIHII", 0, WIDTH * 1e-6, 0, 0, HEIGHT * 1e-6, 0, 2, width, height)
        + frame[::-1].tobytes()
        + struct.pack("<HHI", 0x4152, 0, 0)
        for frame in pixels
    ]
    offsets = table + 16 * count + len(frames[0]) * np.arange(count, dtype="<u8")
    head = struct.pack("<HHHIIIIQI", 0x4949, 0x197, 0x220, 0x4122, 0x4152, count, count, table, 1) + dimension
    Path(path).write_bytes(
        head + offsets.tobytes() + (offsets + len(frames[0]) - 8).tobytes() + b"".join(frames)
    )


def imaris(path, pixels, axes):
    def spell(node, **attributes):
        node.attrs.update(
            {key: np.frombuffer(str(value).encode(), "S1") for key, value in attributes.items()}
        )

    with h5py.File(path, "w") as file:
        file["Thumbnail/Data"] = np.zeros((64, 256), "u1")
        for level, time, channel in np.ndindex(2, len(pixels), pixels.shape[2]):
            volume = pixels[time, :, channel, :: level + 1, :: level + 1]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}")
            group.create_dataset(
                "Data", data=np.pad(volume, [(0, -side % 16) for side in volume.shape]), chunks=(4, 16, 16)
            )
            spell(
                group,
                **{f"ImageSize{letter}": side for letter, side in zip("ZYX", volume.shape, strict=True)},
            )
        height, width = pixels.shape[-2:]
        extents = {"ExtMin0": 10, "ExtMax0": 10 + width * WIDTH, "ExtMin1": 0, "ExtMax1": height * HEIGHT}
        spell(
            file.create_group("DataSetInfo/Image"),
            Unit="um",
            ExtMin2=0,
            ExtMax2=2 * pixels.shape[1],
            **extents,
        )


def netcdf(path, pixels, axes):
    """Its axes are named by dimension scales."""
    with h5py.File(path, "w", userblock_size=2**15) as file:
        file["counts"] = pixels
        for axis, letter in enumerate(axes):
            name = {"T": "time", "Z": "level", "C": "band", "Y": "northing", "X": "easting"}[letter]
            file[name] = np.arange(pixels.shape[axis]) * {"Y": HEIGHT, "X": WIDTH}.get(letter, 1)
            file[name].make_scale(name)
            if letter in "YX":
                file[name].attrs["units"] = "um"
            file["counts"].dims[axis].attach_scale(file[name])


def hyperspy_signal(pixels):
    steps = {"time": (1, "s"), "y": (HEIGHT, "um"), "x": (WIDTH, "um")}
    axes = [
        {"name": name, "scale": scale, "units": unit, "offset": 0, "size": size, "navigate": name == "time"}
        for (name, (scale, unit)), size in zip(steps.items(), pixels.shape, strict=True)
    ]
    return {
        "data": pixels,
        "axes": axes,
        "metadata": {"General": {"title": "a"}, "Signal": {"signal_type": ""}},
        "attributes": {"ragged": False, "_lazy": False},
        "package_info": {"name": "test", "version": "1"},
        **{key: {} for key in ("original_metadata", "tmp_parameters", "learning_results", "models")},
    }


def hspy(path, pixels, axes):
    from rsciio.hspy import file_writer

    file_writer(str(path), hyperspy_signal(pixels))


def berkeley_emd(path, pixels, axes):
    from rsciio.emd import file_writer

    file_writer(str(path), hyperspy_signal(pixels))


def velox_emd(path, pixels, axes):
    sizes = {"height": str(HEIGHT * 1e-6), "width": str(WIDTH * 1e-6)}
    text = json.dumps({"BinaryResult": {"PixelSize": sizes, "PixelUnitX": "m", "PixelUnitY": "m"}})
    with h5py.File(path, "w") as file:
        file["Data/Image/0a1b/Data"] = np.moveaxis(pixels, 0, -1)
        column = np.frombuffer(text.encode().ljust(600, b"\0"), "u1")
        file["Data/Image/0a1b/Metadata"] = np.tile(column[:, None], len(pixels))


def video(path, frames, codec, source, stored=None, **options):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 25, options)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], stored or source
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, source)))
        file.mux(stream.encode())
