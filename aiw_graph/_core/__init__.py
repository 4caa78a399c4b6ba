"""What every other package builds on: compilation, the rules for input, and graphs."""

from .files import CHECKSUM_SIZE, check_version, checksum, is_intact, write_atomically
from .lifting import (
    Lifting,
    RowMap,
    analyze,
    by_component,
    lifting_pass,
    synthesize,
    synthesize_adjoint,
)
