"""The container of an encoded field, and reading bytes that may be damaged."""

import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from .._core import CHECKSUM_SIZE, check_version, checksum, is_intact
from .._core.input import check_total_memory
from .._core.runtime import Array

FIELD_VERSION = 2
_MAGIC = b"AIW"
DTYPES = tuple(
    map(np.dtype, ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "?"])
)
# Flags in the byte of the type, of which format 1 has only the first.
_MASKED, _OWN_FILL, _MOVED = 128, 64, 32
_MOST_AXES = 31


def damaged_field(cause: str) -> ValueError:
    """The refusal of an encoded field."""
    return ValueError(f"the encoded field is damaged: {cause}; restore it or encode it again")


def varint(number: int) -> bytes:
    """Seven bits a byte from the lowest, with the top bit set on all but the last."""
    count = max(-(-number.bit_length() // 7), 1)
    return bytes(number >> 7 * k & 127 | 128 * (k < count - 1) for k in range(count))


def with_checksum(body: bytes) -> bytes:
    """The bytes, and then their CRC-32."""
    return body + checksum(body)


def checked(content: bytes) -> bytes:
    """The reverse of `with_checksum`."""
    if not is_intact(content):
        raise damaged_field("its checksum does not match, so it is cut short or edited")
    return content[:-CHECKSUM_SIZE]


class Reader:
    """Takes bytes from the front, and refuses to go past the end."""

    def __init__(self, content: bytes) -> None:
        self._content, self._place = content, 0

    def take(self, count: int) -> bytes:
        if count > len(self._content) - self._place:
            raise damaged_field("it is cut short")
        self._place += count
        return self._content[self._place - count : self._place]

    def rest(self) -> bytes:
        return self.take(len(self._content) - self._place)

    def varint(self) -> int:
        number = 0
        for shift in range(0, 63, 7):
            byte = self.take(1)[0]
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise damaged_field("a length is out of range")


def pack_array(array: Array, dtype: str) -> bytes:
    """A matrix under zlib. Bytes of equal significance go together, where they repeat."""
    planes = np.ascontiguousarray(array.T, dtype).reshape(-1, 1).view(np.uint8).T
    content = zlib.compress(planes.tobytes())
    return b"".join([*map(varint, (*array.shape, len(content))), content])


def unpack_array(source: Reader, dtype: str) -> Array:
    """The reverse of `pack_array`."""
    shape, width = (source.varint(), source.varint()), np.dtype(dtype).itemsize
    size, inflater = math.prod(shape) * width, zlib.decompressobj()
    if not 0 < shape[1] < 2**31:
        raise damaged_field("an array in it has no columns")
    check_total_memory(8 * size, f"the stored array of shape {shape}", "check the file's source")
    try:
        content = inflater.decompress(source.take(source.varint()), size + 1)
    except zlib.error:
        content = b"?"
    if len(content) != size:
        raise damaged_field("an array in it cannot be read")
    return (
        np.frombuffer(content, np.uint8)
        .reshape(width, -1)
        .T.copy()
        .view(dtype)
        .reshape(shape[::-1])
        .T
    )


class FieldType(NamedTuple):
    """What a field is, apart from its values and its number of nodes."""

    dtype: np.dtype[Any]
    masked: bool
    channels: tuple[int, ...]  # its shape without the axis of the nodes
    node_axis: int = 0
    fill: bytes = b""  # a masked array's fill value, unless that is NumPy's default

    @classmethod
    def of(cls, field: Array, node_axis: int) -> "FieldType":
        """For an array that has the nodes first."""
        masked, fill = isinstance(field, np.ma.MaskedArray), b""
        if isinstance(field, np.ma.MaskedArray):
            with np.errstate(all="ignore"):
                given, default = (
                    np.array(value).astype(field.dtype.newbyteorder("<")).tobytes()
                    for value in (field.fill_value, np.ma.default_fill_value(field))
                )
            fill = b"" if given == default else given
        return cls(field.dtype, masked, field.shape[1:], node_axis, fill)

    @property
    def fill_value(self) -> Any:
        return np.frombuffer(self.fill, self.dtype.newbyteorder("<"))[0] if self.fill else None

    @property
    def width(self) -> int:
        return math.prod(self.channels)

    @property
    def matrix(self) -> tuple[int, int]:
        """The length of the channels' first axis, and that of all the others together."""
        return math.prod(self.channels[:1]), math.prod(self.channels[1:])

    def shape(self, n_nodes: int) -> tuple[int, ...]:
        return (*self.channels[: self.node_axis], n_nodes, *self.channels[self.node_axis :])

    def to_bytes(self) -> bytes:
        flags = _MASKED * self.masked + _OWN_FILL * bool(self.fill) + _MOVED * bool(self.node_axis)
        head = bytes([DTYPES.index(self.dtype) + flags, len(self.channels)])
        axis = bytes([self.node_axis]) if self.node_axis else b""
        return b"".join([head, *map(varint, self.channels), axis, self.fill])

    @classmethod
    def read(cls, source: Reader) -> "FieldType":
        code, axes = source.take(2)
        if code % _MOVED >= len(DTYPES) or axes > _MOST_AXES:
            raise damaged_field("its type is unknown")
        dtype, channels = DTYPES[code % _MOVED], tuple(source.varint() for _ in range(axes))
        node_axis = source.take(1)[0] if code & _MOVED else 0
        if math.prod(filter(None, channels)) >= 2**48 or node_axis > axes:
            raise damaged_field("its shape is out of range")
        fill = source.take(dtype.itemsize if code & _OWN_FILL else 0)
        return cls(dtype, bool(code & _MASKED), channels, node_axis, fill)


def write_stream(
    fingerprint: bytes, kind: FieldType, tile: tuple[int, int], chunks: list[bytes]
) -> bytes:
    """The bytes that `Codec.encode` returns."""
    numbers = [*(tile if len(kind.channels) > 1 else ()), *map(len, chunks[:-1])]
    head = [_MAGIC, bytes([FIELD_VERSION]), fingerprint, kind.to_bytes(), *map(varint, numbers)]
    return with_checksum(b"".join(head + chunks))


def stream_version(data: bytes) -> int:
    """The format of what `Codec.encode` returned."""
    if not data.startswith(_MAGIC) or data == _MAGIC or data.startswith((b"AIWBASIS", b"AIWFIELD")):
        raise ValueError(
            "this is not what Codec.encode returns, or its beginning is damaged; the files of "
            "Codec.save are read with open_field"
        )
    check_version(data[len(_MAGIC)], FIELD_VERSION, "the encoded field")
    return data[len(_MAGIC)]


def read_stream_head(data: bytes, fingerprint: bytes) -> tuple[FieldType, Reader]:
    """Check a stream against a codec's geometry, and return its type and its remainder."""
    stream_version(data)
    source = Reader(checked(data))
    if source.take(len(_MAGIC) + 1 + len(fingerprint))[-len(fingerprint) :] != fingerprint:
        raise ValueError(
            "the field was encoded on another geometry; decoding needs exactly the same points, in "
            "the same order, and the same elements or basis"
        )
    return FieldType.read(source), source


def read_stream_chunks(source: Reader, count: int) -> list[bytes]:
    """The `count` chunks that follow the head."""
    lengths = [source.varint() for _ in range(count - 1)]
    return [*map(source.take, lengths), source.rest()][:count]
