"""The modules that pickles of earlier releases name, mapped to where their contents are now."""

import sys

from . import _nn, _ops, _parallel
from ._data import fixed, stored

_MOVED = {"_autograd": _ops, "_dataset": _parallel, "_layers": _nn, "_pool": _nn, "_stored": stored}

sys.modules.update({f"pyg_aiw.{old}": module for old, module in _MOVED.items()})
vars(stored)["wavelet_basis"] = fixed.wavelet_basis
