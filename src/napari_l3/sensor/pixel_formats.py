"""The names that GenICam, V4L2 and libcamera give to the formats of raw pixels."""

import re
from dataclasses import dataclass

_PHASES = {"rg": "RGGB", "gr": "GRBG", "gb": "GBRG", "bg": "BGGR"}
_BITS = r"(8|10|12|14|16)"
_PREFIX = re.compile(r"^(?:v4l2pixfmt|mediabusfmt|(?:libcamera)?formats|pixelformat|pixeltypegvsp)")
_GENICAM = re.compile(rf"(?:bayer(rg|gr|gb|bg)|(mono)|(polarized?mono)){_BITS}(|p|packed)")
_LINUX = re.compile(rf"(?:s(rggb|grbg|gbrg|bggr)|[yr]){_BITS}(|p|csi2p|1x\d+)")
# V4L2's four-character codes, in which case matters, in the order of `_PHASES`.
_FOUR_CHARACTERS = {
    "8": ("RGGB", "GRBG", "GBRG", "BA81"),
    "10": ("RG10", "BA10", "GB10", "BG10"),
    "12": ("RG12", "BA12", "GB12", "BG12"),
    "14": ("RG14", "GR14", "GB14", "BG14"),
    "16": ("RG16", "GR16", "GB16", "BYR2"),
    "10p": ("pRAA", "pgAA", "pGAA", "pBAA"),
    "12p": ("pRCC", "pgCC", "pGCC", "pBCC"),
    "14p": ("pREE", "pgEE", "pGEE", "pBEE"),
}
_SPELT_OUT = {"GREY": "Y8"} | {
    code: f"S{phase}{depth}"
    for depth, codes in _FOUR_CHARACTERS.items()
    for code, phase in zip(codes, _PHASES.values(), strict=True)
}


@dataclass(frozen=True)
class PixelFormat:
    """What the name of a pixel format tells.

    Attributes
    ----------
    cfa : str
        A Bayer phase, ``"mono"`` or ``"polar"``.
    bits : int
        The significant bits of a sample.
    packing : str or None
        Our name for the packing, or None where each sample fills whole bytes.
    """

    cfa: str
    bits: int
    packing: str | None


def parse_pixel_format(name: str) -> PixelFormat | None:
    """The format called `name`, or None if that is no such name.

    A final P means two things: GenICam's ``BayerRG10p`` is a stream of bits, and V4L2's
    ``SRGGB10P`` is MIPI's packing.

    Examples
    --------
    >>> parse_pixel_format("SBGGR10_CSI2P")
    PixelFormat(cfa='BGGR', bits=10, packing='mipi10')
    """
    spelt = _SPELT_OUT.get(name.strip(), name)
    key = _PREFIX.sub("", re.sub(r"[-_ :.]", "", spelt.lower()))
    if found := _GENICAM.fullmatch(key):
        phase, mono, _, bits, ending = found.groups()
        cfa = _PHASES[phase] if phase else "mono" if mono else "polar"
        packing = bits + ending if ending else None
    elif found := _LINUX.fullmatch(key):
        phase, bits, ending = found.groups()
        cfa = phase.upper() if phase else "mono"
        packing = f"mipi{bits}" if ending.endswith("p") else None
    else:
        return None
    return PixelFormat(cfa, int(bits), packing)
