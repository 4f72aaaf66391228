import math

import pytest

from delaymodel import Epoch
from fringefit import Delay, read_delays, write_delays
from vlbicore import InputError

HEADER = "source,station1,station2,epoch,total_delay_s,delay_error_s"
EPOCH = Epoch(57407, 61830)


def test_every_digit_survives_and_what_was_not_measured_stays_empty(tmp_path):
    good = Delay(source="CE3", station1="A", station2="B", epoch=EPOCH, total_delay_s=0.1 / 7, delay_error_s=4e-11)
    write_delays(
        [good, Delay(source="Q", station1="A", station2="B", epoch=EPOCH, status="no data")], tmp_path / "d.csv"
    )
    first, second = read_delays(tmp_path / "d.csv")
    assert (first.total_delay_s, first.epoch) == (0.1 / 7, EPOCH)
    assert second.status == "no data"
    assert math.isnan(second.total_delay_s)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}\nCE3,Bd,On,2016-01-20T17:10:30,1.866e-3,4e-11\n", "utf-8-sig"),
        (
            f"{HEADER.upper().replace(',', ';')}\r\n;;;;;\r\nCE3;Bd;On;2016-01-20 17:10:30;0,001866;4,00E-11\r\n",
            "cp1252",
        ),
        (f"Delays\n\n{HEADER.replace(',', chr(9))}\nCE3\tBd\tOn\t2016y020d17h10m30s\t0.001866\t4e-11", "utf-16"),
        (f"mine,{HEADER}\nx,CE3,Bd,On,57407.715625,+1.866D-03,4e-11\n", "utf-8"),
    ],
)
def test_table_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "d.csv").write_bytes(text.encode(encoding))
    (row,) = read_delays(tmp_path / "d.csv")
    assert (row.station2, row.epoch, row.total_delay_s, row.delay_error_s, row.status) == (
        "On",
        EPOCH,
        1.866e-3,
        4e-11,
        "ok",
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("CE3,Bd,On,01/02/2016 17:10,1e-3,4e-11", "line 2: .*year first"),
        ("CE3,Bd,On,2016-01-20,1e-3,0", "line 2: .*positive error"),
        ("CE3,Bd,On,2016-01-20,0,001,4e-11", "line 2: has 7 cells"),
        ("CE3,,On,2016-01-20,1e-3,4e-11", "station1 is empty"),
    ],
)
def test_row_that_cannot_be_understood_is_named(tmp_path, row, message):
    (tmp_path / "d.csv").write_text(f"{HEADER}\n{row}\n")
    with pytest.raises(InputError, match=message):
        read_delays(tmp_path / "d.csv")
