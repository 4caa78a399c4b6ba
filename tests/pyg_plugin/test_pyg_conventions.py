"""What torch users expect of any layer."""

import copy
import pickle

import pytest
import torch
from torch.autograd import forward_ad
from torch.testing import assert_close
from torch_geometric.data import Batch

import pyg_aiw
from pyg_aiw import WaveletConv, WaveletDiffusion, WaveletPool
from pyg_aiw._data.stored import read_stored
from pyg_graphs import OPERATIONS, random_data, some_graphs

pytestmark = pytest.mark.filterwarnings("ignore:.*(torch.jit|.grad attribute).*")
each_operation = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)


@pytest.fixture(scope="module")
def batch():
    add = pyg_aiw.AddWaveletCoefficients(n_trees=2)
    return Batch.from_data_list([add(data) for data in some_graphs(torch.float64)])


@each_operation
def test_compiled_code_gives_eagers_outputs_and_gradients(batch, operation):
    def loss(x):
        return operation(x.sin(), batch).tanh().sum()

    torch.compiler.reset()
    x = batch.x.clone().requires_grad_()
    found, right = torch.compile(loss, backend="aot_eager")(x), loss(x)
    assert_close(found, right)
    assert_close(*(torch.autograd.grad(value, x) for value in (found, right)))


@each_operation
def test_functional_transforms_and_forward_mode(batch, operation):
    def run(x):
        return operation(x, batch)

    x, tangent = batch.x, batch.x.cos()
    right = torch.autograd.functional.jacobian(run, x)
    assert_close(torch.func.jacrev(run)(x), right)
    assert_close(torch.func.jacfwd(run)(x), right)
    assert_close(torch.func.grad(lambda x: run(x).sum())(x), right.sum(dim=(0, 1)))
    assert_close(torch.vmap(run, 2)(torch.stack([x, tangent], 2))[1], run(tangent))
    with forward_ad.dual_level():
        slope = forward_ad.unpack_dual(run(forward_ad.make_dual(x, tangent))).tangent
    assert_close(slope, (right * tangent).sum(dim=(2, 3)))


@pytest.mark.parametrize("name", ["conv", "diffusion"])
def test_ensembles_and_their_gradients_under_vmap(batch, name):
    layer = OPERATIONS[name]

    def loss(parameters):
        return torch.func.functional_call(layer, parameters, (batch.x, batch)).square().sum()

    both = {k: torch.stack([v, v / 2]).detach() for k, v in layer.named_parameters()}
    found = torch.vmap(torch.func.grad(loss))(both)
    right = torch.func.grad(loss)({k: v[1] for k, v in both.items()})
    assert_close({k: v[1] for k, v in found.items()}, right)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    "which",
    [
        ("transform",),
        ("inverse",),
        ("analysis", 3, 1),
        ("synthesis", 3, 1),
        ("spread", 3, -1),
        ("refine", 3, 1),
    ],
    ids=lambda which: which[0],
)
def test_plain_torch_agrees_with_the_kernels(batch, which, transposed):
    stored = read_stored(batch)
    sweep = stored.forest.sweep(which[0], which[1:])
    x = torch.randn(sweep.shape[not transposed], 19, generator=torch.manual_seed(0))
    arguments = (x, *stored.arguments, which[0], which[1:], transposed, sweep.shape[transposed])
    product = x.numpy()
    for matrix in sweep.matrices(transposed):
        product = matrix @ product
    assert_close(torch.tensor(product).float(), torch.ops.aiw.sweep(*arguments))
    torch.library.opcheck(
        torch.ops.aiw.sweep, arguments, test_utils=("test_schema", "test_faketensor")
    )
    with pytest.raises(ValueError, match="expected floats of shape"):
        torch.ops.aiw.sweep(x[1:], *arguments[1:])


@pytest.mark.parametrize("make", [lambda: WaveletConv(-1, 5), lambda: WaveletDiffusion(-1)])
def test_lazy_layers_start_load_and_reset(make):
    data, layer, other = pyg_aiw.AddWaveletCoefficients()(random_data(20)), make(), make()
    layer.reset_parameters()
    other.load_state_dict(pickle.loads(pickle.dumps(copy.deepcopy(layer))).state_dict())
    first = layer(data.x, data)
    for parameter in layer.parameters():
        parameter.data += 1
    other.load_state_dict(layer.state_dict())
    assert_close(other(data.x, data), layer(data.x, data))
    assert not torch.allclose(layer(data.x, data), first)
    layer.reset_parameters()
    assert not layer.bias.any() if hasattr(layer, "bias") else layer(data.x, data).equal(first)


@each_operation
def test_edge_index_in_place_of_the_data_is_explained(batch, operation):
    with pytest.raises(TypeError, match=r"edge_index.*whole Data"):
        operation(batch.x, batch.edge_index)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_half_precision_is_summed_in_float32(dtype):
    data = random_data(5000, 30_000)
    data.edge_weight = torch.full((30_000,), 100.0)
    data, ones = pyg_aiw.AddWaveletCoefficients()(data), torch.ones(5000, 2, dtype=dtype)
    pooled = WaveletPool(level=1)(ones, data)
    assert_close(pooled.x, ones[: len(pooled.x)])
    assert pooled.edge_weight.isfinite().all()
    assert_close(WaveletDiffusion(2).to(dtype)(ones, data), ones)
    conv, x = WaveletConv(3, 4), data.x.to(dtype)
    right = conv(x.float(), data)
    with torch.autocast("cpu", dtype):
        assert_close(conv(x.float(), data), right, atol=0.05, rtol=0)
    assert_close(conv.to(dtype)(x, data), right.to(dtype), atol=0.05, rtol=0)
