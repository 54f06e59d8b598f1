import pytest

import xcokrige as xck


@pytest.fixture
def read(tmp_path):
    def read(content, file="survey.csv", **options):
        path = tmp_path / file
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return xck.read_samples(path, **options)

    return read
