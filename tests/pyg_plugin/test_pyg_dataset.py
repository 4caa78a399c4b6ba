import os
from functools import partial

import pytest
import torch
from torch.testing import assert_close

import pyg_aiw
from pyg_graphs import random_data

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
TRANSFORM = pyg_aiw.AddWaveletCoefficients()


@pytest.fixture
def graphs():
    return [random_data(n) for n in range(1, 61)]


def assert_equals_serial(results, graphs):
    expected = [TRANSFORM(data).to_dict() for data in graphs]
    assert_close([data.to_dict() for data in results], expected, rtol=0, atol=0)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_results_come_in_order(graphs, n_jobs, capsys):
    results = pyg_aiw.transform_dataset(graphs, TRANSFORM, n_jobs, progress=True, chunk_size=4)
    assert "60/60" in capsys.readouterr().err
    assert_equals_serial(results, graphs)
    assert pyg_aiw.transform_dataset([], TRANSFORM, n_jobs) == []


def test_lazy_results_read_only_what_they_need(graphs):
    seen = []
    results = pyg_aiw.transform_dataset(graphs, seen.append, 1, chunk_size=4, lazy=True)
    next(results)
    assert len(seen) == 4


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_error_names_its_graph(graphs, n_jobs):
    graphs[37].x[5] = torch.nan
    with pytest.raises(ValueError, match=r"graph 37 .*node 5"):
        pyg_aiw.transform_dataset(graphs, TRANSFORM, n_jobs)


def die_once(marker, data):
    if data.num_nodes == 30 and not marker.exists():
        marker.touch()
        os._exit(1)
    return TRANSFORM(data)


def test_a_dead_local_worker_is_an_error_and_not_a_hang(graphs, tmp_path):
    with pytest.raises(RuntimeError, match="worker died"):
        pyg_aiw.transform_dataset(graphs, partial(die_once, tmp_path / "died"), 2)


@pytest.mark.filterwarnings("ignore")  # distributed warns freely when a worker dies
def test_dask_survives_a_killed_worker(graphs, tmp_path):
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings)
    with cluster, Client(cluster) as client:
        transform = partial(die_once, tmp_path / "died")
        results = pyg_aiw.transform_dataset(graphs, transform, client=client, chunk_size=4)
        assert (tmp_path / "died").exists()
        assert_equals_serial(results, graphs)
        graphs[7].x[0] = torch.nan
        with pytest.raises(ValueError, match="graph 7 "):
            pyg_aiw.transform_dataset(graphs, TRANSFORM, client=client)
