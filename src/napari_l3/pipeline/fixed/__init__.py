"""The fixed linear filter of ``mixing="none"``, which keeps the bands apart."""
