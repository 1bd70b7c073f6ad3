import pytest

from shadeflow.photometric import prior


@pytest.fixture
def few_predictions(monkeypatch):
    """Run the network on two images, in tests whose subject is not the prior's accuracy."""
    monkeypatch.setattr(prior, "_MAX_PREDICTIONS", 2)
