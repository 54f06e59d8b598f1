import socket
import subprocess
import sys

import pytest
import xarray as xr

import xcokrige as xck
from tests.cli.conftest import edit, folder, xcokrige  # noqa: F401
from tests.cluster.conftest import KEY, SECRET
from tests.store.jobs import job, terrain

pytestmark = pytest.mark.slow


def test_from_bucket_to_bucket_on_a_cluster(xcokrige, folder, s3, cluster):  # noqa: F811
    terrain().to_zarr(f"{s3.bucket}/dem.zarr", zarr_format=2, storage_options=s3.options)
    url = s3.options["endpoint_url"]
    access = f'storage_options = {{ key = "{KEY}", secret = "{SECRET}", endpoint_url = "{url}" }}'
    path = edit(
        folder,
        ('"dem.zarr"', f'{{ path = "{s3.bucket}/dem.zarr", {access} }}'),
        ('"map.zarr"', f'"{s3.bucket}/map.zarr"\n{access}'),
    )
    before = cluster.scheduler.n_tasks
    run = xcokrige("run", path, "--scheduler", cluster.scheduler_address)
    status = xcokrige("status", path, "--json")
    assert (run[0], status[0]) == (0, 0)
    assert cluster.scheduler.n_tasks > before + 20
    found = xck.open_result(f"{s3.bucket}/map.zarr", storage_options=s3.options)
    xr.testing.assert_allclose(found, job(), rtol=0, atol=1e-9)
    s3.refuse = lambda method, path: 403
    denied = xcokrige("run", path, "--resume")
    assert denied[0] == 2
    assert not [secret for secret in (KEY, SECRET) if secret in str((run, status, denied))]


def test_an_absent_scheduler_is_worth_another_try(folder, monkeypatch):  # noqa: F811
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "200ms")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        command = [sys.executable, "-m", "xcokrige", "run", folder / "job.toml"]
        done = subprocess.run(
            [*command, "--scheduler", address], capture_output=True, text=True, timeout=120
        )
    assert done.returncode == 75
    assert address in done.stderr
    assert "Traceback" not in done.stderr
