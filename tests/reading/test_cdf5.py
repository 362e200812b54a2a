"""NetCDF's CDF-5 form."""

import numpy as np
import pytest

from gpucoag import InputError, read_distribution
from tests.support import instruments


@pytest.fixture
def path(tmp_path):
    data = instruments.dataset()
    data.dN_dlogDp[1, 3] = np.nan
    packing = {"dN_dlogDp": {"scale_factor": 0.5, "_FillValue": -1.0}}
    path = tmp_path / "scans.nc"
    data.to_netcdf(path, engine="netcdf4", format="NETCDF3_64BIT_DATA", encoding=packing)
    assert path.read_bytes().startswith(b"CDF\x05")
    return path


@pytest.mark.filterwarnings("ignore:.*may be misread")
def test_it_reads_as_what_was_written(path):
    expected = 1e6 * instruments.NUMBERS
    expected[1, 3] = np.nan
    data = read_distribution(path)
    np.testing.assert_allclose(data.number, expected)
    assert data.time.values.tolist() == [0, 60]


def test_a_truncated_file_is_refused(path):
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_distribution(path)
