import pytest

from tests.support.data_tables import write_folder, write_workbook


@pytest.fixture(params=[write_folder, write_workbook], ids=["folder", "workbook"])
def write(request):
    """Writes tables as a folder or as a workbook, and returns its name."""
    return request.param
