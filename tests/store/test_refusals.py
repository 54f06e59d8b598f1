import shutil

import dask
import pytest
import xarray as xr
import zarr
from zarr.storage import LocalStore, WrapperStore

import xcokrige as xck
from tests.store.jobs import assert_same, contents, job, snapshot, survey, terrain, write_part
from xcokrige._store.failures import redact


def test_an_existing_store_needs_resume_or_overwrite(tmp_path):
    write_part(job(), tmp_path, 3)
    before = snapshot(tmp_path)
    with pytest.raises(xck.CokrigeError, match="already exists, with 3 of its 20 tiles"):
        xck.write(job(), tmp_path)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("how", [{}, {"resume": True}, {"overwrite": True}])
@pytest.mark.parametrize("holding", ["notes", "zarr", "copy", "store"])
def test_a_folder_that_is_not_our_store_is_left_alone(tmp_path, how, holding):
    folder = tmp_path / "folder"
    folder.mkdir()
    if holding == "notes":
        (folder / "thesis.tex").write_text("years of work")
    elif holding == "zarr":
        terrain().to_zarr(folder, zarr_format=2)
    elif holding == "store":
        xck.write(terrain(), folder / "inner.zarr")
    else:
        xck.write(terrain(), tmp_path / "first")
        xr.open_zarr(tmp_path / "first").to_zarr(folder, consolidated=False)
    before = snapshot(folder)
    with pytest.raises(xck.CokrigeError, match="not an xcokrige store"):
        xck.write(job(), folder, **how)
    with pytest.raises(xck.CokrigeError, match="not written by xcokrige"):
        xck.open_result(folder)
    assert snapshot(folder) == before


def test_overwrite_spares_what_a_user_added(tmp_path):
    xck.write(job(), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(xck.CokrigeError, match=r"more than xcokrige wrote.*notes\.txt"):
        xck.write(job(), tmp_path, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new"), [(3, 3), (3, 2), (2, 3)])
def test_overwrite_leaves_nothing_of_the_old_store(tmp_path, old, new):
    xck.write(job(diagnostics=True).isel(y=slice(10)), tmp_path / "a", zarr_format=old)
    other = job(survey(3)).isel(x=slice(10))
    xck.write(other, tmp_path / "a", overwrite=True, zarr_format=new)
    xck.write(other, tmp_path / "b", zarr_format=new)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.slow
def test_an_interrupted_overwrite_does_not_pass_for_the_old_map(tmp_path):
    class Interrupted(WrapperStore):
        async def delete(self, key):
            if key == "zarr.json":
                raise RuntimeError("interrupted")
            await self._store.delete(key)

    xck.write(job(), tmp_path)
    with pytest.raises(RuntimeError):
        xck.write(job(survey(3)), Interrupted(LocalStore(tmp_path)), overwrite=True)
    with pytest.raises(xck.CokrigeError, match="20 of its 20 tiles"):
        xck.open_result(tmp_path)
    xck.write(job(), tmp_path, resume=True)
    assert_same(xck.open_result(tmp_path), job())


@pytest.mark.slow
def test_a_writer_stops_when_its_store_is_replaced(tmp_path):
    other = job(survey(3)).compute()

    def intrude(key, *_):
        if key[0].startswith("write") and key[1] == 6:
            shutil.rmtree(tmp_path / "a")
            shutil.copytree(tmp_path / "b", tmp_path / "a")

    xck.write(other, tmp_path / "b")
    with (
        dask.config.set(scheduler="sync"),
        dask.callbacks.Callback(pretask=intrude),
        pytest.raises(xck.CokrigeError, match="overwritten the store"),
    ):
        xck.write(job(), tmp_path / "a")
    assert_same(xck.open_result(tmp_path / "a"), other)


@pytest.mark.slow
@pytest.mark.parametrize("opener", [xck.open_result, xr.open_zarr])
def test_a_store_is_not_overwritten_by_what_is_read_from_it(tmp_path, opener):
    xck.write(job(), tmp_path)
    with pytest.raises(xck.CokrigeError, match="destroy its input"):
        xck.write(opener(tmp_path) * 2, tmp_path, overwrite=True)
    assert_same(xck.open_result(tmp_path), job())


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda p: xck.write(p, job()), "result comes first"),
        (lambda p: xck.write(job(), None), "give a path"),
        (lambda p: xck.write(job(), ""), "store is empty"),
        (lambda p: xck.write(job(), __file__), "is a file"),
        (lambda p: xck.write(job(), "nowhere://a/b"), "cannot be opened"),
        (lambda p: xck.write(job(), p, resume=True, overwrite=True), "choose one"),
        (lambda p: xck.write(job(), p, zarr_format=4), "use 3 or 2"),
        (lambda p: xck.write(job(), p, storage_options={"anon": True}), "only to a URL"),
        (lambda p: xck.write(job(), LocalStore(p, read_only=True)), "read-only"),
        (lambda p: xck.write(job().sel(y=slice(0, 100)), p, overwrite=True), "empty along y"),
        (lambda p: xck.write(job().assign_attrs(a=object()), p, overwrite=True), "be stored"),
        (lambda p: xck.write(job().rename(status="a/b"), p, overwrite=True), "rename it"),
        (lambda p: xck.write(xr.Dataset(), p, overwrite=True), "no array"),
        (lambda p: xck.open_result(p / "typo"), "no store at"),
    ],
)
def test_mistakes_are_named_and_lose_nothing(tmp_path, act, message):
    xck.write(terrain(), tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(xck.CokrigeError, match=message):
        act(tmp_path)
    assert snapshot(tmp_path) == before
    assert not (tmp_path / "typo").exists()


def test_a_store_that_lost_an_array_is_refused(tmp_path):
    xck.write(job(), tmp_path)
    shutil.rmtree(tmp_path / "variance")
    with pytest.raises(xck.CokrigeError, match="lost variance"):
        xck.open_result(tmp_path)


def test_processes_cannot_write_to_memory():
    with dask.config.set(scheduler="processes"), pytest.raises(xck.CokrigeError, match="memory"):
        xck.write(job(), zarr.storage.MemoryStore())


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3://AKIA:se/cr+et@bucket/a.zarr", "s3://***@bucket/a.zarr"),
        ("https://token@host/a?sig=abc&x=1 failed", "https://***@host/a?*** failed"),
        ("denied for hunter22 and from-the-env", "denied for *** and ***"),
        ("tcp://127.0.0.1:8786 in /home/a@b", "tcp://127.0.0.1:8786 in /home/a@b"),
    ],
)
def test_redaction(monkeypatch, text, shown):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "from-the-env")
    assert redact(text, ("hunter22",)) == shown


@pytest.mark.parametrize("name", ["map.tif", "map.NC"])
def test_a_store_is_not_named_like_another_format(tmp_path, name):
    with pytest.raises(xck.CokrigeError, match="write_geotiff"):
        xck.write(job(), tmp_path / name)
    assert not list(tmp_path.iterdir())
