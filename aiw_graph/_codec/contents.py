"""What a file of `Codec.save` holds, and where, in either format."""

import os
import struct
from typing import BinaryIO, NamedTuple

from .._core import CHECKSUM_SIZE, check_version
from .channels import MOST_CHANNELS
from .stream import FieldType, Reader, checked, damaged_field
from .writing import FILE_MAGIC, FILE_VERSION

_START = len(FILE_MAGIC) + 1
_LENGTH_SIZE = 8
SLAB_HEAD = struct.Struct("<QQ4s")  # in format 1: a slab's number, its length and its own checksum
# The name of a field that was saved without one.
UNNAMED = "field"


class Entry(NamedTuple):
    """A field's type, the length of its slabs, and the start, length and checksum of each."""

    kind: FieldType
    step: int
    slabs: list[tuple[int, int, bytes]]

    @classmethod
    def read(cls, source: Reader) -> "Entry":
        kind, step = FieldType.read(source), source.varint()
        if not 0 < step <= MOST_CHANNELS:
            raise damaged_field("the length of its slabs is out of range")
        return cls(kind, step, [])

    @property
    def n_slabs(self) -> int:
        return -(-self.kind.channels[0] // self.step) if self.kind.channels else 1


def _first_format(file: BinaryIO, size: int) -> tuple[bytes, dict[str, Entry]]:
    length = int.from_bytes(file.read(_LENGTH_SIZE), "little")
    source = Reader(checked(file.read(min(length, size))))
    entry = Entry.read(source)
    for expected in range(entry.n_slabs):
        head = checked(file.read(SLAB_HEAD.size + CHECKSUM_SIZE))
        if len(head) != SLAB_HEAD.size:
            raise damaged_field("it is cut short")
        number, length, own_checksum = SLAB_HEAD.unpack(head)
        if number != expected or length > size - file.tell():
            raise damaged_field("a slab is missing or cut short")
        entry.slabs.append((file.seek(length, os.SEEK_CUR) - length, length, own_checksum))
    if file.tell() != size:
        raise damaged_field("it goes on past its last slab")
    return source.rest(), {UNNAMED: entry}


def _second_format(file: BinaryIO, size: int) -> tuple[bytes, dict[str, Entry]]:
    file.seek(size - _LENGTH_SIZE)
    length = int.from_bytes(file.read(_LENGTH_SIZE), "little")
    if (end := size - _LENGTH_SIZE - length) < _START:
        raise damaged_field("it is cut short")
    file.seek(end)
    source, entries, place = Reader(checked(file.read(length))), {}, _START
    description = source.take(source.varint())
    for _ in range(source.varint()):
        name = source.take(source.varint()).decode(errors="replace")
        entry = entries[name] = Entry.read(source)
        for _ in range(entry.n_slabs):
            entry.slabs.append((place, source.varint(), source.take(CHECKSUM_SIZE)))
            place += entry.slabs[-1][1]
    if place != end:
        raise damaged_field("its slabs do not fill it")
    return description, entries


def read_contents(path: str) -> tuple[bytes, dict[str, Entry]]:
    """The description of the geometry, and the fields by name."""
    with open(path, "rb") as file:
        size, start = os.fstat(file.fileno()).st_size, file.read(_START)
        if not start.startswith(FILE_MAGIC) or len(start) < _START:
            raise ValueError("this is no file of Codec.save, or its beginning is damaged")
        check_version(start[-1], FILE_VERSION, "the field's file")
        return (_first_format if start[-1] == 1 else _second_format)(file, size)
