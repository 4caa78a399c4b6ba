"""Compression of fields on meshes and clouds, with a guaranteed error.

Takes a geometry and a field. Gives bytes, from which the same geometry restores the field. All that
the decoder computes is integer or strict IEEE arithmetic in a fixed order, so it gives the same
bits on every processor. It is part of the stored format, which docs/formats.md describes: whatever
changes a decoded value needs a new format version. So the codec has its own tree, neighbours and
lifting, and takes none of them from the basis, which is free to change.
"""

from .codec import Codec
from .reading import open_field, open_fields
from .sources import read_field
