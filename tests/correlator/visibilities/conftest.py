import pytest

from correlator import correlate, load_job, read_visibilities
from correlator.visibilities.export import export_visibilities
from correlator.visibilities.stored import stored_scans
from tests.correlator.visibilities.jobs import write_job


@pytest.fixture(scope="session")
def correlated(tmp_path_factory):
    """The HDF5 file of the job in `jobs.py`."""
    folder = tmp_path_factory.mktemp("visibilities")
    correlate(write_job(folder), folder / "run.h5", threads=1)
    return folder / "run.h5"


@pytest.fixture(scope="session")
def ours(correlated):
    return list(read_visibilities(correlated))


@pytest.fixture(scope="session")
def difx_folder(correlated):
    return export_visibilities(correlated, correlated.parent / "difx")


@pytest.fixture(scope="session")
def fits_file(correlated):
    return export_visibilities(correlated, correlated.parent / "run.fits")


@pytest.fixture(scope="session")
def reference_h5(reference, tmp_path_factory):
    """Correlates a DiFX reference case, once."""
    folder = tmp_path_factory.mktemp("reference")

    def correlated(case):
        if not (path := folder / f"{case}.h5").exists():
            job = load_job(reference / "difx" / case / f"{case}_1.input", arithmetic="float")
            correlate(job, path, threads=1)
        return path

    return correlated


@pytest.fixture(scope="session")
def stored(correlated):
    return stored_scans(correlated)
