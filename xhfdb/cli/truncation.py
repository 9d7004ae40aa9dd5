"""How long a file must be, from its own header.

The netCDF library reads the missing tail of a classic file as zeros, and GDAL skips the tags of a
TIFF that were cut off, such as its CRS and nodata value. HDF5 checks its own length.
"""

import math
import os
from typing import BinaryIO, Literal

import numpy as np

from xhfdb.cli.text import Refusal

_NETCDF_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
_TIFF_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8), start=1))
# The tags that hold the offsets and the byte counts of strips, and of tiles.
_TIFF_BLOCKS = ((273, 279), (324, 325))


def check_complete(path: str) -> None:
    """Refuse a classic NetCDF or TIFF file that ends before its last value."""
    with open(path, "rb") as stream:
        reader = _Reader(stream)
        magic = reader.take(4)
        try:
            if magic[:3] == b"CDF":
                _check_classic(reader, version=magic[3])
            elif magic[:2] in (b"II", b"MM"):
                reader.order = "little" if magic[:2] == b"II" else "big"
                _check_tiff(reader, big=b"+" in magic)
        except LookupError:
            raise Refusal("the file's header is damaged; copy or download it again") from None


class _Reader:
    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.size = os.fstat(stream.fileno()).st_size
        self.order: Literal["big", "little"] = "big"

    def require(self, end: int) -> None:
        if end > self.size:
            raise Refusal(
                f"the file is truncated: it has {self.size:,} bytes and needs at least {end:,}; "
                "copy or download it again"
            )

    def take(self, count: int) -> bytes:
        self.require(self.stream.tell() + count)
        return self.stream.read(count)

    def integer(self, width: int) -> int:
        return int.from_bytes(self.take(width), self.order)

    def move(self, position: int) -> None:
        self.require(position)
        self.stream.seek(position)


def _padded(count: int) -> int:
    return count + -count % 4


def _check_classic(reader: _Reader, version: int) -> None:
    width, offset_width = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[version]

    def items() -> range:
        reader.take(4)
        count = reader.integer(width)
        reader.require(count)
        return range(count)

    def skip_values(size: int = 1) -> None:
        reader.take(_padded(size * reader.integer(width)))

    def skip_attributes() -> None:
        for _ in items():
            skip_values()
            skip_values(_NETCDF_SIZES[reader.integer(4)])

    n_records = reader.integer(width)
    lengths = []
    for _ in items():
        skip_values()
        lengths.append(reader.integer(width))
    skip_attributes()
    fixed: list[tuple[int, int]] = []
    recorded: list[tuple[int, int]] = []
    for _ in items():
        skip_values()
        shape = [lengths[reader.integer(width)] for _ in range(reader.integer(width))]
        skip_attributes()
        # The record dimension is stored with length 0.
        size = _NETCDF_SIZES[reader.integer(4)] * math.prod(filter(None, shape))
        reader.take(width)
        (recorded if 0 in shape else fixed).append((reader.integer(offset_width), size))
    ends = [start + size for start, size in fixed]
    streaming = n_records == 256**width - 1
    if n_records and not streaming:
        step = sum(_padded(size) if len(recorded) > 1 else size for _, size in recorded)
        ends += [start + (n_records - 1) * step + size for start, size in recorded]
    reader.require(max(ends, default=0))


def _check_tiff(reader: _Reader, big: bool) -> None:
    width = 8 if big else 4
    reader.move(width)
    directory, seen = reader.integer(width), {0}
    while directory not in seen:
        seen.add(directory)
        reader.move(directory)
        places = {}
        for _ in range(reader.integer(8 if big else 2)):
            tag, size = reader.integer(2), _TIFF_SIZES.get(reader.integer(2), 0)
            count, inline = reader.integer(width), reader.stream.tell()
            pointer = reader.integer(width)
            start = pointer if size * count > width else inline
            reader.require(start + size * count)
            places[tag] = (start, size, count)
        directory = reader.integer(width)
        for tags in _TIFF_BLOCKS:
            if all(tag in places for tag in tags):
                starts, sizes = (_tiff_integers(reader, *places[tag]) for tag in tags)
                reader.require(max(map(sum, zip(starts, sizes, strict=False)), default=0))


def _tiff_integers(reader: _Reader, start: int, size: int, count: int) -> list[int]:
    reader.move(start)
    dtype = np.dtype(f"u{size}").newbyteorder(reader.order)
    return list(np.frombuffer(reader.take(size * count), dtype).tolist())
