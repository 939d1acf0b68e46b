"""The `gmdi` command, as far as it needs no service. tests/faults starts and stops one."""

import gzip
import io
import json
import re
import shutil
import subprocess
import sys
from datetime import time, timedelta

import pandas as pd
import polars as pl
import pytest

from gmdi.app.cli import main
from gmdi.settings import Settings
from gmdi.tables import ReadOptions, read_table
from tests.harness import EXAMPLES, GMDI, environment
from tests.rules.tables import bills, masked


@pytest.fixture
def gmdi(monkeypatch, capsys, tmp_path):
    """Runs the command in a directory that holds air.csv. Gives its error message, if any, and what it printed."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "airquality.csv", "air.csv")

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["gmdi", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or None, capsys.readouterr()

    return run


def test_the_installed_command_answers_as_the_service_does(service):
    source = EXAMPLES / "penguins.csv"
    command = [GMDI, "impute", source, "--seed", "1", "-m", "3", "--include", "-o", "-"]
    run = subprocess.run(command, env=environment(), capture_output=True, check=True)
    fit = service.fit(source)
    assert run.stdout == service.http.get(f"/v1/fits/{fit['id']}/imputations?m=3&include=true").content
    assert b"Filled 19 of 19 gaps in 344 rows" in run.stderr


def test_the_completed_file_appears_beside_the_original(gmdi, tmp_path):
    error, printed = gmdi("impute", "air.csv")
    assert error is None and "air.imputed.csv" in printed.err and "seed" in printed.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["air.csv", "air.imputed.csv"]
    original, completed = pd.read_csv("air.csv"), pd.read_csv("air.imputed.csv")
    assert completed.notna().all().all()
    pd.testing.assert_frame_equal(completed.where(original.notna()), original)


def test_the_format_follows_the_outputs_name_or_else_the_inputs(gmdi, tmp_path):
    assert gmdi("impute", "air.csv", "-o", "out.parquet")[0] is None
    assert pd.read_parquet("out.parquet").shape == (153, 6)
    records = pd.read_csv("air.csv").to_json(orient="records")
    (tmp_path / "air.json.gz").write_bytes(gzip.compress(records.encode()))
    assert gmdi("impute", "air.json.gz")[0] is None
    assert len(json.loads((tmp_path / "air.imputed.json").read_text())) == 153


def test_a_table_of_many_chunks_is_the_same_on_any_number_of_threads(gmdi, tmp_path, monkeypatch):
    monkeypatch.setattr("gmdi.tables.chunked.CHUNK_CELLS", 120)
    for threads in ("1", "3"):
        monkeypatch.setenv("GMDI_THREADS", threads)
        gmdi("impute", "air.csv", "--seed", "1", "-o", f"{threads}.csv")
    completed = pd.read_csv(tmp_path / "3.csv")
    assert completed.equals(pd.read_csv(tmp_path / "1.csv")) and completed.notna().all(axis=None)
    assert completed["Wind"].equals(pd.read_csv(tmp_path / "air.csv")["Wind"])


def test_types_and_further_options_reach_the_fit(gmdi):
    arguments = ["--method", "gmdi", "--type", "Ozone=continuous", "--type", "Solar.R=passthrough", "-o", "-"]
    error, printed = gmdi("impute", "air.csv", *arguments, "--options", '{"knots": 20}')
    completed = pd.read_csv(io.StringIO(printed.out))
    assert error is None and "Filled 37 of 44 gaps" in printed.err and "method gmdi" in printed.err
    assert (completed["Ozone"] % 1 != 0).sum() == 37 and completed["Solar.R"].isna().sum() == 7


def test_a_columns_outliers_option_reaches_the_fit(gmdi, tmp_path):
    (tmp_path / "far.csv").write_text((tmp_path / "air.csv").read_text() + "30,200,9000,70,9,30\n")
    for outliers in ("ignore", "keep"):
        options = json.dumps({"chains": 1, "columns": {"Wind": {"outliers": outliers}}})
        error, printed = gmdi("impute", "far.csv", "--seed", "1", "--options", options, "-o", "-")
        assert error is None and ("'Wind' has values far" in printed.err) == (outliers == "ignore")


def test_reading_options_reach_the_reader_and_warnings_are_printed(gmdi, tmp_path):
    rows = "".join(f"{i},5;{-999 if i == 7 else 2 * i};[bold]\n" for i in range(30))
    (tmp_path / "odd.csv").write_text(f"x;y;[red]same\n{rows}")
    error, printed = gmdi("impute", "odd.csv", "--na", "-999", "--delimiter", ";", "--decimal", ",", "-o", "-")
    assert error is None and "Warning:" in printed.err and "[red]same" in printed.err
    assert pd.read_csv(io.StringIO(printed.out))["y"][7] == pytest.approx(14, abs=3)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["-o", "air.csv"], "is the file that is read"),
        (["-o", "nowhere/out.csv"], "directory"),
        (["-o", "out.rds"], "--format"),
        (["--type", "Ozone"], "COLUMN=TYPE"),
        (["--type", "Ozone=real"], "continuous"),
        (["--type", "ozone=integer"], "'ozone'"),
        (["--options", "[]"], "JSON object"),
        (["--options", '{"sead": 1}'], "sead: there is no such option"),
        (["--encoding", "klingon"], "encoding"),
        (["--include"], "-m"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_written(gmdi, tmp_path, arguments, named):
    error, _ = gmdi("impute", "air.csv", *arguments)
    assert named in error
    assert [path.name for path in tmp_path.iterdir()] == ["air.csv"]


def test_every_option_of_the_reader_is_a_flag(gmdi, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    flags = re.findall(r"--[\w-]+", gmdi("impute", "--help")[1].out)
    assert {f"--{name.replace('_', '-')}" for name in ReadOptions.model_fields} | {"--no-default-na"} <= set(flags)


@pytest.mark.parametrize(("command", "slow"), [([], ["numpy", "polars"]), (["impute"], ["numba", "scipy"])])
def test_help_does_without_what_is_slow_to_load(command, slow):
    script = f"import sys; sys.modules.update(dict.fromkeys({slow})); from gmdi.app.cli import main; main()"
    run = subprocess.run([sys.executable, "-c", script, *command, "--help"], capture_output=True, text=True)
    assert run.returncode == 0 and "Complete a table" in run.stdout, run.stderr


def test_a_worker_needs_a_server(gmdi, monkeypatch):
    monkeypatch.delenv("GMDI_REDIS_URL", raising=False)
    assert "--redis-url" in gmdi("worker")[0]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("GMDI_MAX_ROWS", "secret"),
        ("GMDI_REDIS_URL", "secret@localhost"),
        ("GMDI_REDIS_URL", "redis://user:secret/x@localhost"),
        ("GMDI_API_KEYS", "a:secret,b:secret"),
        ("GMDI_API_KEYS", "secret:"),
        ("GMDI_API_KEYS", "a secret"),
        ("GMDI_API_KEYS", " , "),
    ],
)
def test_a_bad_setting_is_named_and_its_value_is_not_repeated(gmdi, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    error, _ = gmdi("worker")
    assert name in error and "secret" not in error


def test_a_named_owner_keeps_its_data_when_its_key_is_replaced():
    owners = Settings(api_keys="lab:old, lab:new:er,bare").owners
    assert owners["old"] == owners["new:er"] == "lab"
    assert owners["bare"] == Settings(api_keys="bare").owners["bare"] and "bare" not in owners["bare"]


def test_the_manual_lists_every_setting():
    listed = re.findall(r"^\| `GMDI_(\w+)`", (EXAMPLES.parent / "docs/operations.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(map(str.upper, Settings.model_fields))


def test_rules_are_declared_and_said_in_words(gmdi):
    pd.DataFrame(masked(bills())).to_csv("bills.csv", index=False)
    error, printed = gmdi("impute", "bills.csv", "--rule", "fuel <= 5000")
    assert error is None and "Declared: fuel is at most 5000." in printed.err
    assert "Found: total equals food + rent + fuel." in printed.err
    assert "Found" not in gmdi("impute", "bills.csv", "--no-discover")[1].err
    assert "not valid JSON" in gmdi("impute", "bills.csv", "--rule", "{if: 1}")[0]


def test_groups_and_time_are_declared_and_said_in_words(gmdi):
    printed = gmdi("impute", "air.csv", "--group", "Month", "--time", "Day")[1].err
    assert "Rows are grouped by 'Month'." in printed and "Their time is 'Day'." in printed


def test_a_report_is_written_with_its_validation(gmdi, tmp_path):
    quick = ["--no-discover", "--options", '{"chains": 2}']
    error, printed = gmdi("impute", "air.csv", "-m", "5", "--report", "air.html", "--validate", *quick)
    html = (tmp_path / "air.html").read_text()
    assert error is None and "Validation: Method adaptive beat" in printed.err
    assert "We drew 5 completed" in html and "Method adaptive beat" in html
    assert re.search(r"seed \d+", printed.err)[0] in html
    assert "ends in .html" in gmdi("impute", "air.csv", "--report", "air.pdf")[0]


def test_a_warning_of_both_the_reading_and_the_fit_is_given_once(gmdi, tmp_path):
    (tmp_path / "notes.csv").write_text("note,x,empty\n" + "".join(f"note {i},{i % 7}.5,\n" for i in range(40)))
    warnings = [line for line in gmdi("impute", "notes.csv")[1].err.splitlines() if line.startswith("Warning")]
    assert [sum(f"'{name}'" in line for line in warnings) for name in ("note", "empty")] == [1, 1]


@pytest.mark.parametrize("odd", [lambda i: [i], lambda i: {"a": i}, timedelta, time, lambda i: bytes([255, i])])
def test_a_column_that_cannot_be_modelled_passes_through_a_fit(gmdi, odd):
    frame = pl.read_csv("air.csv", null_values="NA").with_columns(odd=pl.Series([odd(i % 20) for i in range(153)]))
    frame.write_parquet("air.parquet")
    assert gmdi("impute", "air.parquet", "-o", "out.parquet")[0] is None
    completed = pl.read_parquet("out.parquet")
    assert completed["odd"].equals(frame["odd"]) and completed["Ozone"].null_count() == 0


def test_a_formula_is_pooled_printed_written_and_reported(gmdi, tmp_path):
    formula = "Surv(days, status == 'died') ~ log(copper) + edema"
    files = "-o", "out.xlsx", "--report", "out.html"
    error, printed = gmdi("pool", str(EXAMPLES / "liver.csv"), formula, "-m", "3", "--seed", "1", *files)
    written = read_table(tmp_path / "out.xlsx").frame.to_pandas().set_index("term")
    ratio = float(written.loc["log(copper)", "ratio"])
    assert error is None and "161 events" in printed.out and f"{ratio:.4g}" in printed.out
    assert list(written["part"]) == ["term"] * 3 + ["test"]
    page = (tmp_path / "out.html").read_text()
    assert "Cox proportional hazards" in page and "cells were empty in copper (108)" in page
    assert "prothrombin and stage was modelled" in page and page.count('<g class="complete">') == 3


def test_a_mistaken_formula_is_refused_before_the_fit(gmdi, monkeypatch):
    monkeypatch.delattr("gmdi.fitting.fit")
    assert "Did you mean 'Wind'" in gmdi("pool", "air.csv", "Ozone ~ wind")[0]
    assert "Give -m as well" in gmdi("impute", "air.csv", "--formula", "Ozone ~ Wind")[0]


def test_characteristics_are_printed_by_group(gmdi):
    error, printed = gmdi("describe", "air.csv", "Temp", "--by", "Month", "-m", "2", "-o", "out.csv")
    assert error is None and printed.out.splitlines()[1].split() == ["rows", "153", "31", "30", "31", "31", "30"]
    assert pd.read_csv("out.csv")["estimate"][0] == pytest.approx(pd.read_csv("air.csv")["Temp"].mean())
