"""The rules for what users pass.

Takes signals, numbers and options in any container. Gives checked arrays and `Options`, or an error
that names the cause.
"""

from .groups import read_groups
from .inputs import (
    as_columns,
    check_finite,
    from_columns,
    from_tensor,
    in_memory,
    is_missing,
    read_choice,
    read_integer,
    read_node_values,
    read_noise_level,
    read_numbers,
    read_real,
    read_signal,
)
from .labels import (
    FrameLabels,
    Labels,
    as_pandas,
    frame_entries,
    in_channel_order,
    in_node_order,
    inherited,
    labels_from_json,
    labels_to_json,
    node_name,
    node_names,
    warn_of_lookalikes,
)
from .memory import channel_slices, check_memory, check_total_memory, fits_memory, memory_limit
from .options import (
    MAX_NEIGHBORS,
    PER_NODE_KEYWORDS,
    Options,
    option_values,
    read_options,
    reordered,
)
from .warning import AccuracyWarning, InputWarning, warn
