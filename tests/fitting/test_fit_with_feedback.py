"""A fit of a problem whose rates depend on a variable."""

import pytest

import gpucoag
from tests.support.varying_cases import CASES, TIMES, expected


def test_a_fit_integrates_the_vapour(tmp_path):
    rows = zip(TIMES, *expected("vapour", 1.3)[:, 4:].T, strict=True)
    (path := tmp_path / "data.csv").write_text("time,moment0,v\n" + "".join(f"{t},{n},{v}\n" for t, n, v in rows))
    assert gpucoag.fit(CASES["vapour"][0], path).params["k"] == pytest.approx(1.3, rel=1e-3)
