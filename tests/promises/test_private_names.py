"""Where a private name of another library has moved, a slower path or a clear error follows."""

import networkx as nx
import pytest
import torch
from torch_geometric.data import Batch, Data

import nx_aiw
import pyg_aiw
from graphs import run_python
from pyg_aiw import _internals
from pyg_aiw._transforms import base


@pytest.mark.parametrize(
    "change", ["del nx._dispatchable", "del nx.utils.backends._registered_algorithms"]
)
def test_the_functions_work_without_networkxs_dispatch(change):
    code = f"""
        import networkx as nx
        G = nx.path_graph(4)
        {change}
        if hasattr(nx, "_dispatchable"):  # This version needs its own registry.
            nx._dispatchable = lambda **flags: lambda function: function
        import nx_aiw
        backend = {{}} if hasattr(nx, "_dispatchable") else {{"backend": "aiw"}}
        print(sorted(nx_aiw.wavelet_transform(G, [7] * 4, **backend).values()))
    """
    assert run_python(code) == "[0.0, 0.0, 0.0, 7.0]"


def test_a_view_spares_its_parent_where_it_no_longer_names_it(monkeypatch):
    G = nx.path_graph(6)
    nx_aiw.attach_wavelets(G)
    view = G.subgraph(range(3))
    del view._graph
    monkeypatch.setattr(nx, "subgraph_view", lambda graph: graph)
    with pytest.raises(ValueError, match=r"view\.copy"):
        nx_aiw.detach_wavelets(view)


def ring():
    ends = torch.arange(9)
    data = Data(x=ends[:, None].double().sin(), edge_index=torch.stack([ends, ends.roll(1)]))
    return pyg_aiw.AddWaveletCoefficients()(data)


def test_layers_give_the_same_without_torchs_private_names(monkeypatch):
    data, conv = ring(), pyg_aiw.WaveletConv(1, 2).double()

    def run():
        x = data.x.clone().requires_grad_()
        out = pyg_aiw.diffuse(conv(pyg_aiw.wavelet_transform(x, data), data), data, 2.0)
        return torch.autograd.grad(out.square().sum(), x)[0]

    right = run()
    monkeypatch.setattr(_internals, "_find", lambda owner, path: None)
    torch.testing.assert_close(run(), right)
    with pytest.raises(ValueError, match="NaN"):
        pyg_aiw.wavelet_transform(data.x * torch.nan, data)
    seen = []
    torch.vmap(lambda x: seen.append(_internals.has_values(x)) or x)(data.x)
    assert seen == [False]


def test_stores_without_pygs_private_names():
    class Store:
        def items(self):
            return [("x", 1)]

    assert _internals.attributes(Store()) == {"x": 1}
    for find in (_internals.key_of, _internals.parent_of):
        with pytest.raises(RuntimeError, match=r"needs Store\._.*upgrade aiw-graph"):
            find(Store())


def test_a_batch_whose_slices_have_moved_gets_its_attributes_and_a_warning(monkeypatch):
    assert _internals.batches_keep_slices()
    monkeypatch.setattr(base, "batches_keep_slices", lambda: False)
    batch = Batch.from_data_list([Data(x=ring().x, edge_index=ring().edge_index)] * 2)
    del batch._slice_dict, batch._inc_dict
    with pytest.warns(UserWarning, match="to_data_list will drop"):
        found = pyg_aiw.AddWaveletCoefficients()(batch)
    torch.testing.assert_close(found.aiw_coef, ring().aiw_coef.repeat(2, 1))


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.cgutils as c; kept = c.for_range; del c.for_range",
        "import numba.core.dispatcher as c; kept = c._DispatcherBase._compile_for_args\n"
        "del c._DispatcherBase._compile_for_args",
        "import numba.core.cpu as c; kept = c.CPUTargetOptions; del c.CPUTargetOptions",
    ],
    ids=["allocation", "tiers", "flags"],
)
def test_kernels_run_where_a_name_of_numba_was_missing_at_import(change):
    # Numba itself needs the name, so it comes back once our modules have looked for it.
    code = f"""
import numba, numpy as np
numba.njit(lambda: 0)()
{change}
from aiw_graph._core.runtime import jit, tiered_kernel, zeros
jit.keep_on_disk = lambda *given: None
@tiered_kernel
def ramp(n):
    out = zeros(n, np.int32)
    out[1] = 5
    return out
owner = getattr(c, "_DispatcherBase", c)
setattr(owner, kept.__name__, kept)
from aiw_graph._core.runtime import stop_interpreting
stop_interpreting()
print(*ramp(3), len(ramp.signatures))
"""
    assert run_python(code) == "0 5 0 1"
