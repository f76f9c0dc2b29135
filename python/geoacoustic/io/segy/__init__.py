"""SEG-Y as the standard defines it, and as profilers write it, read in blocks.

segyio refuses a file whose traces differ in length or whose last trace is cut off, so the traces
are found here by walking their headers. Bytes are counted from 1, as in the standard.
"""

from geoacoustic.io.segy.headers import Block, Headers
from geoacoustic.io.segy.layout import MAX_SAMPLES
from geoacoustic.io.segy.reader import SegyFile
from geoacoustic.io.segy.writer import write_segy

__all__ = ["MAX_SAMPLES", "Block", "Headers", "SegyFile", "write_segy"]
