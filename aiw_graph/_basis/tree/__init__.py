"""The partition tree of section 3.4.

Takes the points and the vertex weights. Gives the tree as arrays, and its list of merges.
"""

from .arrays import Merges, TreeArrays, list_merges
from .building import split
from .splitting import MAX_DEPTH, SplitRule, split_regions
from .tree import PartitionTree, arrays_of, tree_from_arrays
