import pandas as pd
import pytest

from sklearn_qtf.io import read_series


@pytest.mark.parametrize(
    ("name", "shape", "x", "signal"),
    [
        ("sensor_spod_voc.csv", (7979, 17), "UTC Date Time", "pid1_PPB_Calc"),
        ("raman_renishaw_descending.txt", (1021, 1), "Wave", "Intensity"),
        ("raman_633_steep_edge.txt", (6034, 1), "column_0", "column_1"),
        ("chrom_waters_cr_endings.arw", (6601, 1), "column_0", "column_1"),
        ("chrom_chromeleon_decimal_comma.txt", (3241, 2), "Time (min)", "Value (nC)"),
        ("lightcurve_EPIC201367065.csv", (3632, 1), "column_0", "column_1"),
    ],
)
def test_instrument_files_need_no_options(shared, name, shape, x, signal):
    frame = read_series(shared / "data/instruments" / name)
    assert (frame.shape, frame.index.name) == (shape, x)
    assert frame[signal].notna().all()


def test_rows_without_a_raman_shift_are_counted(shared):
    path = shared / "data/instruments/raman_bwtek_semicolon.txt"
    with pytest.warns(UserWarning, match="247 rows"):
        frame = read_series(path)
    assert (frame.shape, frame.index.name) == ((2048 - 247, 7), "Raman Shift")


def test_the_sensor_title_settles_its_dates(shared):
    frame = read_series(shared / "data/instruments/sensor_spod_voc.csv")
    assert frame.index.nunique() == 1405
    assert frame.index[-1] - frame.index[0] < pd.Timedelta(days=1)


@pytest.mark.parametrize(
    "name", ["spod_day.csv.gz", "quasar_spectrum.csv", "eclipsing_binary.csv"]
)
def test_tidy_files_read_as_in_pandas(shared, name):
    path = shared / "data" / name
    expected = pd.read_csv(path, index_col=0)
    if expected.index.name == "time":
        expected.index = pd.to_datetime(expected.index)
    pd.testing.assert_frame_equal(read_series(path), expected, rtol=1e-12)
