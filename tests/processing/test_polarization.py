import numpy as np
import pytest

import napari_l3 as l3


def test_polarisation():
    cfa = l3.CFA.parse("polar")
    angles = np.radians([float(name) for name in cfa.bands])
    cube = np.full((40, 40, 4), 50 * (1 + 0.6 * np.cos(2 * (angles - np.radians(150)))))
    result = l3.polarization(l3.baselines.bilinear(cfa.sample(cube), cfa))
    np.testing.assert_allclose(result.data[9, 9, [0, 3, 4]], [100, 0.6, 150], rtol=1e-4)
    with pytest.raises(l3.L3Error, match="not polarisers"):
        l3.polarization(cube, "rgbw")
