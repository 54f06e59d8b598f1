import pytest


@pytest.fixture(autouse=True)
def pyplot():
    """Draw without a screen, and close what a test opened."""
    pytest.importorskip("matplotlib").use("agg")
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")
