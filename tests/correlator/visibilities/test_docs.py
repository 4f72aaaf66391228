"""docs/formats.md is complete, and its examples run."""

import re
import shutil
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pytest

from fringefit import Delay, fit_fringes, write_delays
from tests.correlator.visibilities.jobs import spectrum

PAGE = (Path(__file__).parents[3] / "docs" / "formats.md").read_text(encoding="utf-8")


def run_example(package):
    (code,) = (own for own in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if package in own.split("\n")[0])
    exec(code, names := {})
    return names


@pytest.fixture(scope="module")
def rows(correlated):
    return list(fit_fringes(correlated))


@pytest.fixture
def _in_folder(correlated, rows, tmp_path, monkeypatch):
    shutil.copy(correlated, tmp_path / "job.h5")
    write_delays(rows, tmp_path / "delays.csv")
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("_in_folder")
def test_h5py_and_xarray_give_the_mean_spectrum(ours):
    expected, plain = spectrum(ours[0], ours[0].bands[0], "BD", "ON"), run_example("h5py")
    np.testing.assert_allclose(plain["spectrum"], expected, rtol=1e-5)
    labelled = run_example("xarray")["mean"]
    np.testing.assert_allclose(labelled, expected, rtol=1e-5)
    assert (
        labelled.frequency.values.tolist()
        == plain["frequency_hz"].tolist()
        == [8448.5e6 + 125e3 * i for i in range(16)]
    )


@pytest.mark.usefixtures("_in_folder")
def test_astropy_and_pandas_give_the_delays_of_the_fit(rows):
    good, names = [row for row in rows if row.status == "ok"], run_example("astropy")
    assert names["detected"]["total_delay_s"].tolist() == [row.total_delay_s for row in good]
    assert names["epochs"][0].isot == "2016-01-20T17:12:00.000"
    assert (good[0].scan, good[0].station1, good[0].station2, good[0].product) == ("No0001", "BD", "ON", "RR")
    total_s = run_example("pandas")["totals"].loc["No0001", ("BD", "ON")]
    assert total_s == pytest.approx(good[0].total_delay_s, rel=0, abs=1e-15)


def test_every_dataset_attribute_and_column_is_described(correlated):
    names = {field.name for field in fields(Delay)}

    def gather(path, item):
        # HDF5's own attributes, for dimension scales, are in capitals.
        names.update(key for key in item.attrs if not key.isupper())
        if isinstance(item, h5py.Dataset):
            names.add(re.sub(r"^scans/[^/]+/((bands|tones)/\d+/)?", "", path))

    with h5py.File(correlated) as file:
        gather("", file)
        file.visititems(gather)
    assert {"vis", "model/delay", "stream", "format"} < names
    assert [name for name in sorted(names) if f"`{name}`" not in PAGE] == []
