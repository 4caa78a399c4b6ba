"""Checksums for stored bytes, and writing a file so that a failure loses nothing."""

import os
import secrets
import shutil
import zlib
from collections.abc import Iterable
from contextlib import suppress

CHECKSUM_SIZE = 4
_INTACT = 0x2144DF1C  # the CRC of any bytes followed by their own


def write_atomically(path: str | os.PathLike[str], parts: Iterable[bytes]) -> None:
    """Write beside `path` and rename, so that an interruption leaves the earlier file whole."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".aiw-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename == draft:
            error.filename = os.fspath(path)
        raise
    finally:
        with suppress(OSError):
            os.remove(draft)


def checksum(body: bytes | memoryview) -> bytes:
    """The CRC-32, as it is stored after the bytes."""
    return zlib.crc32(body).to_bytes(CHECKSUM_SIZE, "little")


def is_intact(content: bytes | memoryview) -> bool:
    """Whether the bytes end in the checksum of the rest."""
    return len(content) >= CHECKSUM_SIZE and zlib.crc32(content) == _INTACT


def check_version(version: int, newest: int, what: str) -> None:
    """Refuse a stored format that this release cannot read.

    Parameters
    ----------
    version, newest : int
        The version that was found, and the newest that this release knows.
    what : str
        What to call the input in an error message.
    """
    if version > newest:
        raise ValueError(
            f"{what} has format version {version}, newer than the {newest} that this release "
            "reads; upgrade aiw-graph"
        )
    if version < 1:
        raise ValueError(f"{what} is damaged: its format version is {version}; build it again")
