"""The sRGB encoding (IEC 61966-2-1), here because importing colour-science takes a second."""

import numpy as np

SRGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)


def encode_srgb(linear: np.ndarray) -> np.ndarray:
    """From linear light to display values, clipped to 0..1."""
    linear = np.clip(linear, 0, 1)
    curved = 1.055 * np.maximum(linear, 0.0031308) ** (1 / 2.4) - 0.055
    return np.minimum(12.92 * linear, np.minimum(curved, 1))


def decode_srgb(encoded: np.ndarray) -> np.ndarray:
    """From display values to linear light."""
    curved = ((np.maximum(encoded, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(encoded <= 0.04045, encoded / 12.92, curved)
