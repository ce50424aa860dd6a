import pytest

from tests.backends.clusters import local_client, wait_until_empty


@pytest.fixture(scope="module")
def shared_client():
    with local_client() as client:
        yield client


@pytest.fixture
def client(shared_client):
    """Every test that takes it also checks that nothing stays on the cluster."""
    yield shared_client
    wait_until_empty(shared_client)
