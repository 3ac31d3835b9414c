import pytest

from tests.flows.services import Deployed


@pytest.fixture
def deployed(survey, prefect_server):
    made = Deployed(survey, prefect_server)
    yield made
    made.api.call(f"/deployments/{made.id}", "DELETE")
