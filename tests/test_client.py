import datetime
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gmdi
from gmdi.errors import BadInput

EXAMPLES = Path(__file__).parents[1] / "examples"
AIR = EXAMPLES / "airquality.csv"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def client(service):
    with gmdi.Client(service.url) as client:
        yield client


@pytest.fixture(scope="module")
def fit(client):
    return client.fit(pd.read_csv(AIR), seed=1)


def stored(service, name):
    return [item for item in service.http.get("/v1/datasets?limit=100").json()["items"] if item["name"] == name]


def every_dtype():
    """Each column follows from x, and has two gaps of its own."""
    x = np.tile(np.arange(20), 5)
    half, start = x // 10, pd.Timestamp("2024-03-20")
    days = start + pd.to_timedelta(x, unit="D")
    columns = {
        "float32": pd.Series(x / 7, dtype="float32"),
        "Float64": pd.Series(x / 7, dtype="Float64"),
        "UInt8": pd.Series(x, dtype="UInt8"),
        "boolean": pd.Series(half == 1, dtype="boolean"),
        "object bool": pd.Series(half == 1, dtype=object),
        "object number": pd.Series(x + 0.5, dtype=object),
        "decimal": pd.Series([Decimal(f"{v}.25") for v in x]),
        "text": pd.Series(np.array(["None", "NA"])[half]),
        "string": pd.Series(np.array(["é", "ü"])[half], dtype="string"),
        "mixed": pd.Series([("a", 1), "b"], dtype=object).take(half).reset_index(drop=True),
        "category": pd.Series(pd.Categorical(10 * half, categories=[10, 5, 0])),
        "ordered": pd.Series(pd.cut(x, [-1, 4, 9, 14, 19])),
        "naive": pd.Series(days).astype("datetime64[s]"),
        "aware": pd.Series(days.tz_localize("Europe/Paris")),
        "date": pd.Series(days.date),
        "duration": pd.Series(pd.to_timedelta(x, unit="h")),
        "sparse": pd.Series(x / 3, dtype="Sparse[float]"),
        7: pd.Series(x * 1.5),
    }
    whole = pd.DataFrame(columns)
    gaps = np.arange(100)[:, None] % 50 == 2 + np.arange(len(columns)) * 20 % 50 + np.arange(len(columns)) % 5
    frame = whole.mask(gaps).astype(whole.dtypes).assign(int8=x.astype("int8"), lists=[[v] for v in range(100)])
    return whole, frame.set_axis(pd.MultiIndex.from_arrays([half, x], names=["half", "x"]))


def test_a_pandas_frame_comes_back_with_its_index_dtypes_and_observed_cells(client):
    whole, frame = every_dtype()
    before = frame.copy()
    filled = client.impute(frame, seed=1)
    pd.testing.assert_frame_equal(frame, before)
    assert filled.index.equals(frame.index) and filled.dtypes.equals(frame.dtypes)
    for label in frame:
        gaps = frame[label].isna().to_numpy()
        assert filled[label][~gaps].tolist() == frame[label][~gaps].tolist()
        for value, truth in zip(filled[label][gaps], whole[label][gaps] if gaps.any() else [], strict=True):
            assert type(value) is type(truth), label
            if isinstance(truth, datetime.date | datetime.timedelta):
                assert abs(value - truth) <= datetime.timedelta(**{"hours" if label == "duration" else "days": 1})
            elif label in ("float32", "Float64", "UInt8", "object number", "decimal", "sparse", 7):
                assert float(value) == pytest.approx(float(truth), abs=1), label
            else:
                assert value == truth, label


def test_a_polars_frame_comes_back_with_its_schema(client):
    casts = {"sex": pl.Enum(["male", "female"]), "island": pl.Categorical, "body_mass_g": pl.UInt16}
    frame = pl.read_csv(EXAMPLES / "penguins.csv", null_values="NA").cast(casts | {"bill_depth_mm": pl.Float32})
    filled = client.impute(frame)
    assert filled.schema == frame.schema and filled.drop_nulls().height == 344
    assert filled[:3].equals(frame[:3])


def test_a_file_is_completed_beside_itself_and_nothing_stays_on_the_service(service, client, fit, tmp_path):
    source = tmp_path / "beside.csv"
    source.write_bytes(AIR.read_bytes())
    assert client.impute(str(source), seed=1) == tmp_path / "beside.imputed.csv"
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "beside.imputed.csv"), fit.imputed(), check_dtype=False)
    assert pl.read_parquet(client.impute(source, tmp_path / "other.parquet")).height == 153
    assert len(list(tmp_path.iterdir())) == 3 and not stored(service, "beside.csv")


def test_options_and_gap_codes_reach_the_service(client):
    frame = pd.DataFrame({"x": np.arange(30) / 7, "n": [2 * (i % 9) + 1 for i in range(29)] + [-999]})
    filled = client.impute(frame, read={"na": [-999]}, columns={"n": {"type": "continuous", "max": np.int64(20)}})
    assert 1 < filled["n"][29] < 20 and filled["n"][29] % 1 and filled["n"][:29].tolist() == frame["n"][:29].tolist()


def test_imputations_are_frames_that_pool_as_the_service_does(client, fit):
    ozone = [table["Ozone"] for table in fit.imputations(5, shifts={"Ozone": -10})]
    own = client.pool([[x.mean()] for x in ozone], np.array([[x.sem() ** 2] for x in ozone]), df_complete=152)
    pooled = fit.pool("Ozone", m=5, shifts={"Ozone": -10}).iloc[0].to_dict()
    assert own[0] | {"term": "(Intercept)"} == pytest.approx(pooled)


def test_a_fit_answers_questions(service, client, fit):
    air, rows = pd.read_csv(AIR), pd.DataFrame({"Temp": [90, 60], "Ozone": None}, index=["hot", "cold"])
    hot = fit.expectation("Ozone", {"Temp": np.int64(90)})
    assert fit.impute(rows)["Ozone"].round()["hot"] == round(hot["mean"])
    assert fit.sample(2000, {"Temp": 90})["Ozone"].mean() == pytest.approx(hot["mean"], rel=0.05)
    assert len(fit.cells()) == air.isna().sum().sum()
    assert fit.score(pd.DataFrame({"Wind": [8.0]})) == pytest.approx(np.log(fit.density({"Wind": [8]})["density"]))
    assert fit.diagnostics() == service.http.get(f"/v1/fits/{fit.id}/diagnostics").json()
    assert fit.validate()["methods"][0]["relative_error"] < 1
    assert client.get_fit(fit.id).imputed()["Ozone"].to_list() == fit.imputed()["Ozone"].tolist()


def test_a_fit_that_is_picked_up_gives_the_frames_that_are_asked_for(client, fit):
    again = client.get_fit(fit.id, frames="pandas")
    pd.testing.assert_frame_equal(again.imputations(2)[1], fit.imputations(2)[1], check_dtype=False)
    pd.testing.assert_frame_equal(again.cells(), fit.cells())
    assert isinstance(client.get_fit(fit.id, frames="arrow").imputed(), pa.Table)
    with pytest.raises(BadInput, match="Choose 'pandas', 'polars' or 'arrow'"):
        client.get_fit(fit.id, frames="numpy")


def test_a_list_of_given_gets_a_list_of_expectations(fit):
    conditions = [{"Temp": 60}, {"Temp": 90}, {}]
    one_by_one = [pytest.approx(fit.expectation("Ozone", given)) for given in conditions]
    assert fit.expectation("Ozone", conditions) == one_by_one


def test_the_services_warnings_point_at_the_callers_line(fit):
    with pytest.warns(UserWarning, match="'Temp' is well outside") as caught:
        fit.impute(pd.DataFrame({"Temp": [500], "Ozone": [np.nan]}))
    assert caught[0].filename == __file__


def test_a_refusal_has_the_services_message_and_leaves_nothing(service, client, tmp_path):
    (tmp_path / "refused.csv").write_bytes(AIR.read_bytes())
    with pytest.raises(gmdi.ServiceError, match="Did you mean 'Ozone'") as caught:
        client.fit(tmp_path / "refused.csv", columns={"Ozon": {"min": 0}})
    assert caught.value.status == 422 and not stored(service, "refused.csv")


@pytest.mark.parametrize(
    ("table", "output", "message"),
    [
        (np.ones((3, 3)), None, "ndarray is not a table"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), None, "2 columns named '1'"),
        (AIR, AIR, "gaps would be lost"),
        (AIR, "air.txt", "End its name with"),
    ],
)
def test_what_cannot_work_is_refused_before_it_is_sent(client, table, output, message):
    with pytest.raises(BadInput, match=message):
        client.impute(table, output)


@contextmanager
def relay(service, faults):
    """The service, behind a proxy that spoils its answers in turn. Gives the address, and the requests' headers."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            seen.append(self.headers)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {name: value for name, value in self.headers.items() if name != "Host"}
            response = service.http.request(self.command, self.path, content=body, headers=headers)
            fault = faults.pop(0) if faults else None
            if isinstance(fault, httpx.Response):
                response = fault
            if fault != "lost":
                self.send_response(response.status_code)
                self.send_header("Content-Length", str(len(response.content)))
                self.send_header("Retry-After", response.headers.get("Retry-After", "0"))
                self.end_headers()
                self.wfile.write(response.content[:100] if fault == "cut" else response.content)

        do_GET = do_POST = do_DELETE = answer

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            server.shutdown()


def test_lost_answers_are_asked_for_again_and_nothing_is_made_twice(service, fit, tmp_path):
    (tmp_path / "retried.csv").write_bytes(AIR.read_bytes())
    faults = ["lost", httpx.Response(503), None, "lost", None, httpx.Response(502), None, "cut"]
    with relay(service, faults) as (url, seen):
        written = gmdi.Client(url, api_key="secret").fit(tmp_path / "retried.csv", seed=1).imputed()
    (dataset,) = stored(service, "retried.csv")
    fits = service.http.get("/v1/fits?limit=100").json()["items"]
    assert not faults and [item["dataset_id"] for item in fits].count(dataset["id"]) == 1
    assert {headers["Authorization"] for headers in seen} == {"Bearer secret"}
    pd.testing.assert_frame_equal(pd.read_csv(written), fit.imputed(), check_dtype=False)


def test_retry_after_is_obeyed_until_patience_runs_out(service, fit, monkeypatch):
    pauses, busy = [], httpx.Response(429, headers={"Retry-After": "7"}, json={"detail": "Too many requests."})
    monkeypatch.setattr("gmdi.client.connection.sleep", pauses.append)
    with relay(service, [busy] * 3) as (url, _), pytest.raises(gmdi.ServiceError, match="Too many requests"):
        gmdi.Client(url, patience=20).get_fit(fit.id)
    assert pauses == [7, 7]


def test_an_address_where_nothing_listens_is_named_at_once(monkeypatch):
    monkeypatch.setattr("gmdi.client.connection.sleep", pytest.fail)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(gmdi.ServiceError, match=r"No answer from .* `gmdi serve`"):
            gmdi.Client(f"http://127.0.0.1:{reserved.getsockname()[1]}").impute(AIR)


def test_a_terminal_gets_a_progress_bar_unless_it_is_turned_off(service, fit, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    gmdi.Client(service.url).get_fit(fit.id)
    assert "Fitting" in capsys.readouterr().err
    gmdi.Client(service.url, progress=False).get_fit(fit.id)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("library", "absent"), [("polars", ["pandas", "pyarrow"]), ("pandas", ["pyarrow"])])
def test_the_client_needs_neither_the_models_nor_optional_packages(service, library, absent):
    script = f"""
import sys
sys.modules.update(dict.fromkeys({[*absent, "numba", "scipy", "sklearn"]}))
import gmdi, {library}
frame = {library}.DataFrame({{"x": [1.5, 2.5, None, 4.5], "s": ["a", "a", "b", None], "none": [None] * 4}})
fit = gmdi.Client({service.url!r}).fit(frame)
assert list(fit.imputed()["s"])[3] in "ab" and type(fit.cells()) is type(fit.sample(5)) is type(frame)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
