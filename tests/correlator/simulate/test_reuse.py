import pytest

from correlator import simulate_recordings
from tests.simulated import job_text
from vlbicore import InputError


@pytest.fixture
def job(tmp_path):
    def write(**keys):
        (tmp_path / "job.yaml").write_text(job_text(["CE3"], 0.02, **keys))
        return tmp_path / "job.yaml"

    return write


def samples(result):
    return (result.truth.parent / "BD.No0001.vdif").read_bytes()


def test_recordings_are_kept_while_only_the_correlation_changes(job):
    assert not simulate_recordings(job()).reused
    assert simulate_recordings(job(nChan=64, tInt=0.01)).reused


def test_same_seed_gives_the_same_bytes_on_any_number_of_threads(job):
    first = samples(simulate_recordings(job(), threads=1))
    assert samples(simulate_recordings(job(), threads=3, overwrite=True)) == first


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"truth": {"CE3": {"level": 50}}},
        {"stations": {"Bd": {"clock": {"offset": "1 us"}}, "On": {}}},
    ],
)
def test_changed_truth_is_simulated_again(job, change):
    first = samples(simulate_recordings(job()))
    assert samples(simulate_recordings(job(**change))) != first


def test_recording_that_was_cut_short_is_made_again(job):
    first = samples(result := simulate_recordings(job()))
    (result.truth.parent / "BD.No0001.vdif").write_bytes(first[:1000])
    assert samples(simulate_recordings(job())) == first


@pytest.mark.parametrize("name", ["BD.No0001.vdif", "truth.json"])
def test_file_that_the_simulator_did_not_make_is_not_replaced(job, tmp_path, name):
    (tmp_path / "job.sim").mkdir()
    (tmp_path / "job.sim" / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        simulate_recordings(job())
    assert (tmp_path / "job.sim" / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"errors": {"Wz": {}}}, "'Wz' is not among the stations"),
        ({"truth": {"CE3": {"level": {"Bd": 40}}}}, "one for each of BD, ON"),
        ({"truth": {"CE3": {"level": "40 Hz"}}}, "45 dB-Hz"),
        ({"truth": {"CE3": {"offset": {"east": "2 mas"}}}}, "30 m"),
        ({"errors": {"Bd": {"band_phases": [10, 20]}}}, "5 bands"),
        ({"stations": {"Bd": {"files": "x.vdif"}, "On": {}}}, "simulates"),
    ],
)
def test_block_that_does_not_fit_the_job_is_refused(job, keys, message):
    with pytest.raises(InputError, match=message):
        simulate_recordings(job(**keys))
