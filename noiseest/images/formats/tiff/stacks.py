"""The descriptions by which ImageJ and the readers of OME-TIFF know a stack's axes, steps and channels."""

import math
from typing import Any

from noiseest.images.draft import Content, Draft
from noiseest.images.raster import GRAY, RGB

# What ImageJ counts, which tifffile writes anew.
COUNTS = "ImageJ", "images", "channels", "slices", "frames"
# How it shows and calibrates the values, which holds only in the image's own units.
OF_VALUES = "min", "max", "Ranges", "cf", "c0", "c1", "c2", "c3", "c4", "vunit", "zeroclip"
GEOMETRY = "unit", "yunit", "zunit", "tunit", "spacing", "finterval", "fps", "xorigin", "yorigin", "zorigin"
# Units for ImageJ, and their millimetres. The first in which a pixel measures 0.1 or more is taken.
UNITS = {"m": 1e3, "mm": 1.0, "micron": 1e-3, "nm": 1e-6}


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
    letters, form = "".join(counted(draft) or "?" * bool(draft.layout.leading)), draft.forms[0]
    is_ordered = letters == "".join(letter for letter in "TZC" if letter in letters)
    types = {GRAY: ("uint8", "uint16", "int16", "float32"), RGB: ("uint8",)}.get(form.names, ())
    return is_ordered and draft.dtype.name in types and not form.has_alpha


def imagej_options(draft: Draft) -> dict[str, Any]:
    """Return tifffile's keywords for a hyperstack."""
    own, header, lengths = draft.header.own, draft.header, counted(draft) or {}
    stated: dict[str, Any] = {"axes": "".join(lengths) + ("YX" if draft.forms[0].names == GRAY else "YXS")}
    if (names := draft.source.band_names) and len(names) == lengths.get("C"):
        stated["Labels"] = list(names) * (len(draft.frames) // len(names))
    if own and own.imagej is not None:
        dropped = COUNTS if draft.content is Content.IMAGE else COUNTS + OF_VALUES
        kept = GEOMETRY if draft.content is Content.MAP else own.imagej
        stated |= {key: value for key, value in own.imagej.items() if key in kept and key not in dropped}
        return {"metadata": stated, **own.resolution}
    stated |= {"finterval": header.time_step} if header.time_step and "T" in lengths else {}
    if not (size := draft.source.pixel_size):
        return {"metadata": stated}
    unit = next((unit for unit, length in UNITS.items() if size[1] >= length / 10), "nm")
    stated |= {"unit": unit} | ({"spacing": header.depth_step / UNITS[unit]} if header.depth_step else {})
    return {
        "metadata": stated,
        "resolution": (UNITS[unit] / size[1], UNITS[unit] / size[0]),
        "resolutionunit": 1,
    }


def ome_xml(draft: Draft) -> bytes:
    """Describe the image anew. If the source's own description still fits, keep that, with its optics and stage."""
    from xml.etree import ElementTree

    import tifffile

    form, header, own = draft.forms[0], draft.header, draft.header.own
    lengths = counted(draft) or ({"T": len(draft.frames)} if draft.layout.leading else {})
    sizes = (
        lengths | dict(zip("YX", form.sides, strict=True)) | ({"S": form.samples} if form.samples > 1 else {})
    )
    steps = dict(zip("YX", draft.source.pixel_size or (), strict=False)) | {"Z": header.depth_step}
    stated: dict[str, Any] = {
        f"PhysicalSize{x}": float(f"{1000 * step:.9g}") for x, step in steps.items() if step
    }
    stated |= {"TimeIncrement": header.time_step} if header.time_step else {}
    if (names := draft.source.band_names) and len(names) == lengths.get("C"):
        stated["Channel"] = {"Name": list(names)}
    made = tifffile.OmeXml(UUID=draft.recipe.ljust(32, "0"), Creator="noiseest")
    stored = (len(draft.frames), 1, 1, form.sides[0], form.sides[1], form.samples)
    made.addimage(draft.dtype, tuple(sizes.values()), stored, axes="".join(sizes), **stated)
    root = ElementTree.fromstring(made.tostring())
    is_same = own and own.ome and draft.content is not Content.MAP and not own.is_planar
    if is_same and [pair for pair in sizes.items() if pair[1] > 1] == list(
        zip(own.axes, own.shape, strict=True)
    ):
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
