"""The lossless archive of mosaics. docs/archive-format.md defines every byte and every step."""
