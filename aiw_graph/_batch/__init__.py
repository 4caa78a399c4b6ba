"""Many graphs at once: their stored trees, and the linear maps that network layers apply."""

from .forest import Forest
from .last_build import LastBuild
from .many import decompose
from .maps import BandMap, ForestMap, ResidualMap, TransformMap, UnpoolMap, map_name
from .records import joined_records
