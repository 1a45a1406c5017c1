"""The descriptions by which ImageJ and the readers of OME-TIFF know a stack's axes, steps and channels."""

import math
from typing import Any

from noiseest.images.draft import Content, Draft
from noiseest.images.raster import GRAY, RGB

# What ImageJ counts, which tifffile writes anew.
COUNT_KEYS = "ImageJ", "images", "channels", "slices", "frames"
# How it shows and calibrates the values, which holds only in the image's own units.
VALUE_KEYS = "min", "max", "Ranges", "cf", "c0", "c1", "c2", "c3", "c4", "vunit", "zeroclip"
GEOMETRY_KEYS = (
    "unit",
    "yunit",
    "zunit",
    "tunit",
    "spacing",
    "finterval",
    "fps",
    "xorigin",
    "yorigin",
    "zorigin",
)
# Units for ImageJ, and their millimetres. The first in which a pixel measures 0.1 or more is taken.
IMAGEJ_UNITS = {"m": 1e3, "mm": 1.0, "micron": 1e-3, "nm": 1e-6}


def counted(draft: Draft) -> dict[str, int] | None:
    """Return the lengths of the axes T, Z and C in the order of the frames, or None if two of a kind lie apart."""
    layout, lengths = draft.layout, dict[str, int]()
    for axis in layout.leading:
        letter = layout.axes[axis].replace("F", "T")
        if letter in list(lengths)[:-1]:
            return None
        lengths[letter] = lengths.get(letter, 1) * layout.shape[axis]
    return lengths


def suits_imagej(draft: Draft) -> bool:
    lengths, form = counted(draft), draft.forms[0]
    is_ordered = lengths is not None and list(lengths) == [letter for letter in "TZC" if letter in lengths]
    types = {GRAY: ("uint8", "uint16", "int16", "float32"), RGB: ("uint8",)}.get(form.names, ())
    return is_ordered and draft.dtype.name in types and not form.has_alpha


def escaped(key: str, value: Any) -> Any:
    """Spell letters such as the micro sign as ImageJ does in its description, whose keys are in lower case."""
    if not (key.islower() and isinstance(value, str)):
        return value
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in value)


def imagej_options(draft: Draft) -> dict[str, Any]:
    """Return tifffile's keywords for a hyperstack."""
    own, header, lengths = draft.header.own, draft.header, counted(draft) or {}
    stated: dict[str, Any] = {"axes": "".join(lengths) + ("YX" if draft.forms[0].names == GRAY else "YXS")}
    if (names := draft.source.band_names) and len(names) == lengths.get("C"):
        stated["Labels"] = list(names) * (len(draft.frames) // len(names))
    if own.imagej is not None:
        dropped = COUNT_KEYS if draft.content is Content.IMAGE else COUNT_KEYS + VALUE_KEYS
        kept = GEOMETRY_KEYS if draft.content is Content.MAP else own.imagej
        stated |= {key: value for key, value in own.imagej.items() if key in kept and key not in dropped}
        return {"metadata": {key: escaped(key, value) for key, value in stated.items()}, **own.resolution}
    stated |= {"finterval": header.time_step} if header.time_step and "T" in lengths else {}
    if not (size := draft.source.pixel_size):
        return {"metadata": stated}
    unit = next((unit for unit, length in IMAGEJ_UNITS.items() if size[1] >= length / 10), "nm")
    stated |= {"unit": unit} | (
        {"spacing": header.depth_step / IMAGEJ_UNITS[unit]} if header.depth_step else {}
    )
    resolution = IMAGEJ_UNITS[unit] / size[1], IMAGEJ_UNITS[unit] / size[0]
    return {"metadata": stated, "resolution": resolution, "resolutionunit": 1}


def ome_xml(draft: Draft) -> bytes:
    """Describe the image anew. If the source's own description still fits, keep that, with its optics and stage."""
    from xml.etree import ElementTree

    import tifffile

    form, header, own = draft.forms[0], draft.header, draft.header.own
    lengths = counted(draft) or ({"T": len(draft.frames)} if draft.layout.leading else {})
    sizes = lengths | {"Y": form.sides[0], "X": form.sides[1]}
    sizes |= {"S": form.samples} if form.samples > 1 else {}
    stated: dict[str, Any] = {}
    for letter, step in zip("YXZ", (*(draft.source.pixel_size or (0, 0)), header.depth_step), strict=True):
        stated |= {f"PhysicalSize{letter}": float(f"{1000 * step:.9g}")} if step else {}
    stated |= {"TimeIncrement": header.time_step} if header.time_step else {}
    if (names := draft.source.band_names) and len(names) == lengths.get("C"):
        stated["Channel"] = {"Name": list(names)}
    made = tifffile.OmeXml(UUID=draft.recipe.ljust(32, "0"), Creator="noiseest")
    stored = (len(draft.frames), 1, 1, form.sides[0], form.sides[1], form.samples)
    made.addimage(draft.dtype, tuple(sizes.values()), stored, axes="".join(sizes), **stated)
    root = ElementTree.fromstring(made.tostring())
    is_same = tuple(pair for pair in sizes.items() if pair[1] > 1) == own.sizes and not own.is_planar
    if own.ome and is_same and draft.content is not Content.MAP:
        root = with_pixels_of(root, *own.ome)
    root.attrib.pop("UUID", None)  # it is only for sets of files
    ElementTree.register_namespace("", root.tag[1:].partition("}")[0])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root)


def with_pixels_of(made: Any, original: str, number: int) -> Any:
    """Return one image of the original description, with its pixels stored as the new one says."""
    from xml.etree import ElementTree

    root = ElementTree.fromstring(original)
    image = root.findall("{*}Image")[number]
    for part in list(root):  # plates and data sets refer to the other images
        if part is not image and part.tag.endswith(("}Image", "}Plate", "}Screen", "}Dataset", "}Project")):
            root.remove(part)
    pixels, new = image.findall("{*}Pixels")[0], made.find(".//{*}Pixels")
    if pixels.get("Type") != new.get("Type"):
        pixels.attrib.pop("SignificantBits", None)
    pixels.attrib.update(Type=new.get("Type"), BigEndian="false", Interleaved=new.get("Interleaved", "false"))
    for part in pixels.findall("{*}TiffData"):
        pixels.remove(part)
    planes = math.prod(int(new.get(f"Size{x}")) for x in "TZ") * len(new.findall("{*}Channel"))
    data = ElementTree.Element(pixels.tag.replace("}Pixels", "}TiffData"), IFD="0", PlaneCount=str(planes))
    pixels.insert(len(pixels.findall("{*}Channel")), data)
    return root
