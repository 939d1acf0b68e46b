"""`save` and `gmdi.load`."""

import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gmdi
from gmdi.store.formats import FORMAT
from tests.harness import EXAMPLES

WORLD = pd.read_csv(EXAMPLES / "gapminder.csv")[:240].assign(note=[f"private remark {row}" for row in range(240)])
WORLD.loc[::7, "lifeExp"] = np.nan
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def fit():
    return gmdi.fit(WORLD, seed=1, chains=2, group="country", time="year", rules=["lifeExp <= 100"])


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    return fit.save(tmp_path_factory.mktemp("models") / "world.gmdi")


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def with_header(content, **changes):
    parts = members(content)
    return zipped(parts | {"header.json": json.dumps(json.loads(parts["header.json"]) | changes)})


def with_a_wrong_byte(content):
    changed = bytearray(content)
    changed[len(changed) // 2] ^= 1
    return bytes(changed)


def with_pickled_arrays(content):
    np.save(buffer := io.BytesIO(), np.array([{}]), allow_pickle=True)
    return zipped(
        {name: buffer.getvalue() if name.endswith(".npy") else part for name, part in members(content).items()}
    )


def test_a_loaded_fit_answers_as_the_saved_one_did(fit, saved):
    for loaded in (gmdi.load(saved), pickle.loads(pickle.dumps(gmdi.load(saved)))):
        pd.testing.assert_frame_equal(loaded.impute(WORLD), fit.impute(WORLD), check_exact=True)
        pd.testing.assert_frame_equal(loaded.sample(20), fit.sample(20), check_exact=True)
        assert loaded.score(WORLD[:5]) == fit.score(WORLD[:5])
        assert loaded.density("lifeExp") == fit.density("lifeExp")
        assert loaded.expectation("lifeExp", {"year": 1977}) == fit.expectation("lifeExp", {"year": 1977})
        assert (loaded.structure, loaded.warnings, str(loaded)) == (fit.structure, fit.warnings, str(fit))


def test_a_loaded_fit_saves_the_same_file_and_may_give_other_frames(saved, tmp_path):
    assert gmdi.load(saved).save(tmp_path / "again.gmdi").read_bytes() == saved.read_bytes()
    assert isinstance(gmdi.load(saved, frames="polars").sample(2), pl.DataFrame)


def test_the_file_is_json_and_plain_arrays_in_the_stores_format_with_no_table(saved):
    parts = members(saved.read_bytes())
    assert json.loads(parts.pop("header.json"))["format"] == FORMAT
    assert {np.load(io.BytesIO(part), allow_pickle=False).dtype.kind for part in parts.values()} <= set("biuf")
    assert b"private remark" not in saved.read_bytes()


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, folder: fit.imputed(folder / "completed.csv"),
        lambda fit, folder: fit.imputations(2),
        lambda fit, folder: fit.cells(),
        lambda fit, folder: fit.pool("lifeExp"),
        lambda fit, folder: fit.pool_model(lambda table: (1, 1)),
        lambda fit, folder: fit.diagnostics(),
        lambda fit, folder: fit.validate(),
        lambda fit, folder: fit.report(folder / "report.html"),
    ],
)
def test_a_loaded_fit_says_why_it_cannot_answer_about_the_table(saved, tmp_path, ask):
    with pytest.raises(ValueError, match="needs the fitted table, and a model file holds none"):
        ask(gmdi.load(saved), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[: len(content) // 2], "is damaged or cut short"),
        (with_a_wrong_byte, "is damaged"),
        (with_pickled_arrays, "is damaged"),
        (lambda content: zipped(dict(list(members(content).items())[:-1])), "is damaged"),
        (lambda content: b"", "is not a gmdi model file"),
        (lambda content: WORLD.to_csv().encode(), "is not a gmdi model file"),
        (lambda content: zipped({"table.csv": "x\n1\n"}), "is not a gmdi model file"),
        (lambda content: zipped({"header.json": "[]"}), "is not a gmdi model file"),
        (lambda content: with_header(content, format=FORMAT + 1), f"in format {FORMAT + 1}, .* Upgrade gmdi"),
    ],
)
def test_a_damaged_foreign_or_newer_file_is_refused_by_name(saved, tmp_path, spoil, message):
    (tmp_path / "other.gmdi").write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(ValueError, match=f"other.gmdi .*{message}"):
        gmdi.load(tmp_path / "other.gmdi")


def test_a_path_that_cannot_work_is_named(fit, tmp_path):
    with pytest.raises(ValueError, match=r"absent\.gmdi cannot be read"):
        gmdi.load(tmp_path / "absent.gmdi")
    with pytest.raises(ValueError, match=r"folder of .* does not exist"):
        fit.save(tmp_path / "absent" / "world.gmdi")
