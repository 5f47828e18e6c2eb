import pytest

from otsengine.support.workers import open_executor


@pytest.fixture(scope="package")
def executor():
    with open_executor(1) as shared:
        yield shared
