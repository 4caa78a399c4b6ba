import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.utils import estimator_checks

import aiw_graph as aiw
from graphs import noise
from nx_aiw.sklearn import WaveletSummary


def graphs(width, sizes=(5, 9, 0)):
    made = [nx.wheel_graph(n) for n in sizes]
    for G in made:
        nx.set_node_attributes(G, dict(enumerate(noise((len(G), width)))), "f")
    return made


def test_the_names_say_what_the_columns_are():
    X = graphs(2)
    frame = WaveletSummary("f", n_bands=3).set_output(transform="pandas").fit_transform(iter(X))
    f, degree = noise((9, 2)), np.array([8] + [3] * 8)
    bands = aiw.wavelet_features(nx.to_numpy_array(X[1]), f, 3).nodes.reshape(9, 3, 2)
    right = {
        "node_count": 9,
        "mean(f_1)": f[:, 1].mean(),
        "sum(degree^2*f_0)": degree**2 @ f[:, 0],
        "sum_abs(band1(f_0))": np.abs(bands[:, 1, 0]).sum(),
        "sum(degree*band2(f_1))": degree @ bands[:, 2, 1],
    }
    assert_allclose(frame.loc[1, list(right)], list(right.values()))
    assert frame.columns.is_unique
    assert frame.shape[1] == len(aiw.wavelet_features(np.eye(9, k=1), f, 3).summary)
    assert not frame.loc[2].any()


def test_the_width_is_fixed_at_fit():
    model = WaveletSummary("f").fit(graphs(2))
    assert model.transform([]).shape == (0, len(model.get_feature_names_out()))
    with pytest.raises(ValueError, match="3 in graph 0, and 2 at fit"):
        model.transform(graphs(3))


def test_jobs_and_containers_change_nothing():
    X = graphs(1, range(4, 40))
    column = pd.DataFrame({"graph": pd.Series(X, dtype=object)})
    assert_array_equal(
        WaveletSummary(n_jobs=2).fit_transform(column), WaveletSummary().transform(X)
    )


def test_options_are_parameters_that_fit_checks():
    model = clone(WaveletSummary(seed=3)).set_params(balance=7)
    assert model.get_params()["seed"] == 3
    with pytest.raises(ValueError, match="balance"):
        model.fit(graphs(1))
    with pytest.raises(ValueError, match="ballance"):
        model.set_params(ballance=0.1)


@pytest.mark.parametrize(
    "check",
    [
        "do_not_raise_errors_in_init_or_set_params",
        "estimator_cloneable",
        "estimator_repr",
        "get_params_invariance",
        "mixin_order",
        "no_attributes_set_in_init",
        "parameters_default_constructible",
        "set_params",
        "valid_tag_types",
    ],
)
def test_the_estimator_checks_that_need_no_matrix(check):
    getattr(estimator_checks, f"check_{check}")("WaveletSummary", WaveletSummary())
