"""A made-up 2x2 snapshot camera, with crosstalk, second orders and a calibration file."""

import numpy as np

import napari_l3 as l3

NM = np.arange(400.0, 701)
PEAKS = np.array([560.0, 500, 540, 520])
CENTRES = np.sort(PEAKS)
SHAPE, ACTIVE = (40, 48), np.s_[3:39, 1:47]
PASSED = 0.9 * ((NM >= 480) & (NM <= 590))
LAMP = (NM / 500) ** 0.1
"""Nearly flat, as a reflectance matrix assumes."""


def bumps(centres):
    return np.exp(-(((NM - np.c_[centres]) / 4) ** 2))


LEAKS = np.array([[1, 0.2, 0.1, 0], [0.3, 0.7, 0, 0.1], [0, 0.1, 0.9, 0.3], [0.2, 0, 0.2, 0.6]])
BARE = 0.3 * (LEAKS @ bumps(PEAKS) + bumps(PEAKS - 120))
RESPONSES = BARE * PASSED
UNMIX = np.linalg.inv(LEAKS)
FOR_REFLECTANCE = UNMIX * LEAKS.sum(axis=1)


def words(values):
    return " ".join(f"{value:.7g}" for value in values)


def component(passed):
    return (
        f'<optical_component><sample_points_nm values="{words(NM)}"/>'
        f'<response values="{words(passed)}"/></optical_component>'
    )


def matrix(name, kind, rows, optics=""):
    bands = "".join(
        f"<virtual_band><wavelength_nm>{nm}</wavelength_nm><fwhm_nm>{nm / 50}</fwhm_nm>"
        f'<coefficients values="{words(row)}"/></virtual_band>'
        for nm, row in zip(PEAKS, rows, strict=True)
    )
    return (
        f"<correction_matrix><name>{name}</name><type>{kind}</type><optical_components>{optics}"
        f"</optical_components><virtual_bands>{bands}</virtual_bands></correction_matrix>"
    )


MATRICES = matrix("counts", "irradiance", UNMIX) + matrix("ratios", "reflectance", FOR_REFLECTANCE)


def write_calibration(path, matrices=MATRICES, optics=None, block=1):
    bands = "".join(
        f'<band index="{index}"><peaks><peak order="1"><wavelength_nm>{nm}</wavelength_nm></peak>'
        f'</peaks><response values="{words(curve)}"/></band>'
        for index, (nm, curve) in enumerate(zip(PEAKS, BARE, strict=True))
    )
    area = {"offset_x": 1, "offset_y": 3, "width": 46, "height": 36}
    zone = {"filter_area": "".join(f"<{k}>{v}</{k}>" for k, v in area.items()), "bands": bands}
    zone |= {"pattern_width": 2, "pattern_height": 2, "filter_width": block, "filter_height": block}
    zone |= {"spectral_range_start_nm": 490, "spectral_range_end_nm": 570}
    path.write_text(
        "<sensor_calibration><sensor_info><width_px>48</width_px><height_px>40</height_px>"
        "<pixel_pitch_um>5</pixel_pitch_um></sensor_info><filter_info><calibration_info>"
        f'<sample_points_nm values="{words(NM)}"/></calibration_info><filter_zones><filter_zone>'
        + "".join(f"<{k}>{v}</{k}>" for k, v in zone.items())
        + "</filter_zone></filter_zones></filter_info><system_info><optical_components>"
        f"{component(PASSED) if optics is None else optics}</optical_components>"
        f"<spectral_correction_info><correction_matrices>{matrices}</correction_matrices>"
        "</spectral_correction_info></system_info></sensor_calibration>"
    )
    return path


def surface(nm):
    return 0.45 + 0.3 * np.sin((np.asarray(nm) - 530) / 25)


def shoot(reflectance, *, lamp=LAMP, responses=RESPONSES, black=64):
    """The whole sensor's counts for an even surface. Pixels without filters are far brighter."""
    counts = 300 * responses @ (lamp * reflectance)
    raw = np.full(SHAPE, 3000.0)
    raw[ACTIVE] = counts[l3.CFA.parse("2x2").band_map(raw[ACTIVE].shape)]
    return (raw + black).astype(np.float32)
