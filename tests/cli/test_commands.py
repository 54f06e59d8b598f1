import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest.mock import Mock

import dask
import pytest

import xcokrige as xck
from tests.cli.conftest import edit
from tests.store.jobs import contents, snapshot, survey, terrain
from xcokrige._store.storage.location import Location

NO_MODEL = ('model = "model.json"', "")


def interrupt(monkeypatch, error):
    """Fail on storing the marker of tile 6."""
    put = Location.put

    def failing(self, objects):
        if "_xcokrige/tiles/6" in objects:
            raise error
        put(self, objects)

    monkeypatch.setattr(Location, "put", failing)
    monkeypatch.setitem(dask.config.config, "xcokrige", {"retry-seconds": 0})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "code"),
    [(ConnectionError("down"), 75), (KeyboardInterrupt(), 130), (ZeroDivisionError(), 1)],
)
def test_a_failed_run_is_reported_and_resumed(xcokrige, folder, monkeypatch, error, code):
    path, store = folder / "job.toml", folder / "map.zarr"
    with monkeypatch.context() as patch:
        interrupt(patch, error)
        assert xcokrige("run", path)[0] == code
    code, out, _ = xcokrige("status", store, "--json")
    report = json.loads(out)
    assert (code, report["finished"], report["tiles"]) == (3, False, 20)
    assert report["finished_tiles"] == len(list(store.glob("_xcokrige/tiles/[0-9]*"))) < 20
    assert xcokrige("run", path)[0] == 2
    assert xcokrige("run", path, "--resume")[0] == 0
    code, out, _ = xcokrige("status", path)
    assert (code, "finished, 20 of 20 tiles (100%)" in out) == (0, True)
    resumed = contents(store)
    assert xcokrige("run", path, "--overwrite")[0] == 0
    assert contents(store) == resumed


@pytest.mark.slow
def test_resume_takes_up_the_stored_model(xcokrige, folder, monkeypatch):
    path = edit(folder, NO_MODEL)
    with monkeypatch.context() as patch:
        interrupt(patch, ConnectionError())
        assert xcokrige("run", path)[0] == 75
    monkeypatch.setattr(xck, "fit", None, raising=False)
    before = snapshot(folder / "map.zarr")
    other = edit(folder, NO_MODEL, ("[output]", '[fit]\nkind = "markov1"\n[output]'))
    code, _, said = xcokrige("run", other, "--resume")
    assert (code, "markov1" in said) == (2, True)
    assert snapshot(folder / "map.zarr") == before
    assert xcokrige("run", edit(folder, NO_MODEL), "--resume")[0] == 0
    assert xcokrige("status", path)[0] == 0


def test_fit_prints_or_saves_the_model(xcokrige, folder):
    settings = '[fit]\nkind = "intrinsic"\nstructures = ["nugget", "exponential"]\n[output]'
    path = edit(folder, NO_MODEL, ("[output]", settings))
    table = xck.read_samples(folder / "survey.csv")
    structures = [xck.Nugget, xck.Exponential]
    expected = table.zinc.cokrige.fit(terrain().chunk(50), kind="intrinsic", structures=structures)
    code, out, _ = xcokrige("fit", path)
    assert (code, xck.Model.from_json(out)) == (0, expected)
    assert xcokrige("fit", path, "-o", folder / "model.json")[0] == 0
    assert xck.Model.from_json((folder / "model.json").read_text()) == expected
    assert xcokrige("fit", path, "-o", folder / "survey.csv")[0] == 2
    assert xck.read_samples(folder / "survey.csv").zinc.size == survey().size


def test_a_job_fixes_angles_and_the_nugget(xcokrige, folder):
    settings = '[fit]\nstructures = ["nugget", "cubic"]\nangles = 30\nnugget = {zinc = 0}\n[output]'
    code, out, _ = xcokrige("fit", edit(folder, NO_MODEL, ("[output]", settings)))
    (_, nugget), (structure, _) = xck.Model.from_json(out).structures
    assert (code, nugget[0, 0], structure.angles) == (0, 0, 30)


@pytest.mark.slow
def test_a_geotiff_is_exported(xcokrige, folder):
    rasterio = pytest.importorskip("rasterio")
    path = edit(folder, ("[output]", '[output]\ngeotiff = "map.tif"\nzarr_format = 2'))
    assert xcokrige("run", path)[0] == 0
    with rasterio.open(folder / "map.tif") as file:
        assert file.read(1)[20, 30] == xck.open_result(folder / "map.zarr").estimate[20, 30].values
    assert (folder / "map.zarr/.zgroup").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "lost.toml"),
        ("status", "lost.zarr"),
        ("status", "project/dem.zarr"),
        ("run", "project/job.toml", "--scheduler", "carrier://pigeon"),
        ("demo", "project"),
    ],
)
def test_refusals_change_nothing(xcokrige, folder, arguments):
    before = snapshot(folder.parent)
    code, _, said = xcokrige(*arguments)
    assert (code, said.startswith("xcokrige: refused: ")) == (2, True)
    assert snapshot(folder.parent) == before


@pytest.mark.slow
def test_the_demo_runs_over_an_earlier_one(tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "demo").mkdir()
    (tmp_path / "demo/job.toml").write_text("# Written by `xcokrige demo`.")
    xck.write(terrain(), tmp_path / "demo/carbon.zarr")
    command = [sys.executable, "-m", "xcokrige", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "24/24" in done.stderr
    assert "Traceback" not in done.stderr
    alone, together = (
        float(line.split()[-2]) for line in done.stdout.splitlines() if "g/kg" in line
    )
    assert together < 0.7 * alone
    assert (xck.open_result(tmp_path / "demo/carbon.zarr").status == 0).all()
    assert (tmp_path / "demo/carbon.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_first_run_with_resume_spares_a_geotiff_that_is_there(xcokrige, folder):
    path = edit(folder, ("[output]", '[output]\ngeotiff = "map.tif"'))
    (folder / "map.tif").write_text("mine")
    assert xcokrige("run", path, "--resume")[0] == 2
    assert (folder / "map.tif").read_text() == "mine"
    assert [xcokrige("run", path, how)[0] for how in ("--overwrite", "--resume")] == [0, 0]


@pytest.mark.parametrize(("error", "code"), [(ConnectionError(), 75), (FileNotFoundError(), 2)])
def test_samples_that_cannot_be_fetched(xcokrige, folder, monkeypatch, error, code):
    monkeypatch.setattr("fsspec.open", Mock(side_effect=error))
    assert xcokrige("run", edit(folder, ("survey.csv", "memory://survey.csv")))[0] == code


@pytest.mark.parametrize(("answer", "code"), [(503, 75), (404, 2), (403, 2)])
@pytest.mark.slow
def test_a_geotiff_that_cannot_be_fetched(folder, monkeypatch, answer, code):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(answer)

        do_HEAD = do_GET

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        path = edit(folder, ("dem.zarr", f"http://127.0.0.1:{server.server_port}/dem.tif"))
        command = [sys.executable, "-m", "xcokrige", "run", path]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        server.shutdown()
    assert (done.returncode, "Traceback" in done.stderr) == (code, False), done.stderr
