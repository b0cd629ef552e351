"""``skhamming segment``, from a table to a folder."""

import numpy as np
import pytest

import skhamming
from skhamming._cli import main
from skhamming.io._series import read_series

pd = pytest.importorskip("pandas")
pytest.importorskip("matplotlib")
QUICK = ["--n-chains", "1", "--n-warmup", "20", "--n-draws", "200"]
VALUES = (np.random.default_rng(0).normal(size=120) + 9 * (np.arange(120) >= 70)).round(2)


def written(tmp_path, text, name="series.csv"):
    (tmp_path / name).write_text(text, "utf-8")
    return str(tmp_path / name)


def test_a_table_becomes_a_report(tmp_path):
    table = pd.DataFrame({"Year": np.arange(1900, 2020), "<b>flow": VALUES})
    path, out = written(tmp_path, table.to_csv(index=False)), tmp_path / "out"
    assert main(["segment", path, "--out", str(out), *QUICK]) == 0
    segments, steps = (pd.read_csv(out / f"{name}.csv") for name in ("segments", "steps"))
    assert segments[["first", "last"]].to_numpy().tolist() == [[1900, 1969], [1970, 2019]]
    assert steps["change_probability"].idxmax() == 70
    assert "<b>flow" not in (out / "report.html").read_text("utf-8")
    model = skhamming.load(out / "model.skh")
    assert (model.predict(table[["<b>flow"]]) == steps["state"]).all()


def test_files_are_sequences_and_options_reach_the_model(tmp_path):
    text = pd.DataFrame({"x": VALUES, "u": np.cos(np.arange(120))}).to_csv()
    paths = [written(tmp_path, text, name) for name in ("a.csv", "b.csv")]
    options = ["--covariates", "u", "--order", "2", "--temperature", "1.5", *QUICK]
    assert main(["segment", *paths, "--out", str(tmp_path), *options]) == 0
    model = skhamming.load(tmp_path / "model.skh")
    assert (model.temperature_, model.emissions_["coefficients"].shape[1:]) == (1.5, (1, 3))
    assert set(pd.read_csv(tmp_path / "segments.csv")["sequence"]) == set(paths)


@pytest.mark.parametrize(
    "text",
    [
        "x\n1.5\nNA\n3\n",
        "1.5\nnan\n3\n",
        ",x\n0,1.5\n1,\n2,3\n",
        "\ufeffDatum;x\r\n01.03.2024;1,5\r\n02.03.2024;\r\n03.03.2024;3\r\n",
        "A title\nwhen\tx\n2024-03-01 10:00\t1.5\n2024-03-01 10:01\t\n2024-03-01 10:02\t3\n",
    ],
)
def test_tables_as_people_save_them(text, tmp_path):
    readings = read_series([written(tmp_path, text)]).readings
    np.testing.assert_array_equal(readings, [[1.5], [np.nan], [3]])


def test_an_empty_line_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="line 3 holds no readings"):
        read_series([written(tmp_path, "x\n1.5\n\n3\n")])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\nx,y\n", [], "holds no numbers"),
        ("t,x\n1,2\n2,3\n3,oops\n", [], "line 4"),
        ("x\n1\n2\n", ["--columns", "y"], "no column 'y'"),
        ("x\n1\n2\n", ["--order", "5"], "order 5"),
        ("x\n1\n2\n", ["--emission", "cauchy"], "student_t"),
        ("year\n1\n2\n", [], "--columns"),
    ],
)
def test_bad_input_gets_one_line(text, options, message, tmp_path, capsys):
    assert main(["segment", written(tmp_path, text), "--out", str(tmp_path / "o"), *options]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
