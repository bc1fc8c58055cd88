"""What a sensor is and what it records: CFA, noise, mosaics and cubes."""
