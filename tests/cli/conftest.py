import pytest

from tests.store.jobs import model, survey, terrain
from xcokrige._cli import main

JOB = """\
model = "model.json"

[samples]
path = "survey.csv"
primary = "zinc"

[rasters]
elevation = "dem.zarr"

[options]
search = { strategy = "multicollocated", neighbors = 6 }
chunks = { y = 10, x = 10 }

[output]
path = "map.zarr"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The inputs of the tests' usual job, in a folder other than the working one."""
    folder = tmp_path / "project"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    table = survey().to_dataframe().assign(lead=survey(4).values, error=0.25)
    table.to_csv(folder / "survey.csv", index=False)
    terrain().chunk(10).to_zarr(folder / "dem.zarr", zarr_format=2)
    (folder / "model.json").write_text(model().to_json())
    (folder / "job.toml").write_text(JOB)
    return folder


@pytest.fixture
def xcokrige(capsys):
    """Run a command; give its exit code, its output and its messages."""

    def call(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert "Traceback" not in err
        return code, out, err

    return call


def edit(folder, *pairs):
    text = JOB
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"
