import pytest

from tests.edge.server.harness import serving


@pytest.fixture
def client(tmp_path):
    with serving(tmp_path) as client:
        yield client
