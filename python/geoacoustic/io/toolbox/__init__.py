"""The Acoustics Toolbox's environment files, as KRAKEN, SCOOTER and BOUNCE read them."""

from geoacoustic.io.toolbox.reader import read_env
from geoacoustic.io.toolbox.writer import write_env

__all__ = ["read_env", "write_env"]
