"""The spectral axis of a FITS image (FITS standard 4.0, section 8.4)."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.io.readers.limits import MAX_BANDS
from napari_l3.io.readers.units import to_nanometres

logger = logging.getLogger(__name__)

_SPECTRAL = "WAVE", "AWAV", "FREQ", "WAVN", "ENER", "LAMBDA"
_WCS_CARD = re.compile(
    r"(?:CTYPE|CRVAL|CRPIX|CDELT)\d|(?:PC|CD|PV|PS)\d_\d+|PC\d{6}|RESTFRQ|RESTWAV"
)


def find_spectral_axis(path: Path, header: Any, units: Any) -> tuple[int, np.ndarray | None] | None:
    """The array's axis along which the light's colour changes, and its wavelengths in nm.

    `units` is the whole file, in which a table may list them.
    """
    count = header["NAXIS"]
    number = next((n for n in range(1, count + 1) if _kind(header, n).startswith(_SPECTRAL)), None)
    if number is None or count < 3:
        return None
    try:
        wavelengths = _wavelengths(header, units, number)
    except (ValueError, KeyError, MemoryError) as error:
        # wcslib reports some bad cards as a lack of memory.
        cause = str(error).strip().splitlines()[-1:] or ["unusable cards"]
        message = "The wavelengths of %s are left out (%s). Give them with wavelengths=."
        logger.warning(message, path.name, cause[0].rstrip("."))
        wavelengths = None
    return count - number, wavelengths


def _kind(header: Any, number: int) -> str:
    """The axis's CTYPE. IRAF calls a spectral axis LINEAR, so that only its unit tells."""
    kind, unit = (str(header.get(f"{key}{number}", "")).strip() for key in ("CTYPE", "CUNIT"))
    plain = number > 2 and kind.upper() in ("", "LINEAR")
    return "WAVE" if plain and unit.lower().startswith(("angstrom", "nm")) else kind.upper()


def _wavelengths(header: Any, units: Any, number: int) -> np.ndarray | None:
    from astropy import units as physical
    from astropy.io.fits import Header
    from astropy.wcs import WCS

    kind, length = _kind(header, number), header[f"NAXIS{number}"]
    if length > MAX_BANDS or not (f"CRVAL{number}" in header or kind.endswith("TAB")):
        return None
    cards = {key: header[key] for key in header if _WCS_CARD.fullmatch(key)}
    # The other axes are made plain, so that a fault in the map of the sky does no harm.
    cards = {key: value for key, value in cards.items() if not key.startswith("CTYPE")}
    kind = kind if re.fullmatch(r"[A-Z]{4}(-\w{3})?", kind) else "WAVE"
    stated = str(header.get(f"CUNIT{number}", "")).strip()
    is_length = kind.startswith(("WAVE", "AWAV"))
    # Lengths are spelt in more ways than wcslib knows, so it is told that they are metres.
    unit = "m" if is_length and kind[4:] in ("", "-LOG", "-TAB") else stated
    if kind.endswith("TAB") and stated:
        unit = stated
    cards |= {f"CTYPE{number}": kind, f"CUNIT{number}": unit, "WCSAXES": header["NAXIS"]}
    system = WCS(Header(cards), units)
    pixels = np.zeros((length, system.naxis))
    pixels[:, number - 1] = np.arange(length)
    values = system.wcs_pix2world(pixels, 0)[:, number - 1]
    if is_length and header.get("DC-FLAG") == 1 and not kind[4:]:
        # IRAF's logarithmic axis lists the logarithms themselves.
        with np.errstate(over="ignore"):
            return to_nanometres(10**values, stated or "angstrom")
    if is_length and (unit != stated or not stated):
        return to_nanometres(values, stated)
    quantity = values * system.wcs.cunit[number - 1]
    return to_nanometres(quantity.to_value("nm", physical.spectral()), "nm")
