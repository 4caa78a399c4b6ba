"""The partition tree of section 3.4.

Takes the points and the vertex weights. Gives the tree as arrays, and its list of merges.
"""

from .arrays import Merges, TreeArrays, list_merges
from .building import split
from .editing import are_regions, leaf_levels, levels_between
from .grouping import split_around_groups
from .keeping import MOST_ODDS, is_connected_in, keep_tree
from .splitting import MAX_DEPTH, SplitRule, split_regions
from .tree import PartitionTree, arrays_of, node_labels_of, tree_from_arrays
