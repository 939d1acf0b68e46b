"""The web page, in the system's Chromium, against a real service."""

import csv
import io
import re
import shutil

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from playwright.sync_api import expect

from tests.harness import EXAMPLES
from tests.harness.browser import chromium
from tests.panels.tables import as_csv, followed_up, runs
from tests.rules.tables import bills, masked
from tests.store import test_formats
from tests.test_model_record import INTERACTING, KEYS, QUICK

PENGUINS = EXAMPLES / "penguins.csv"
SECTIONS = ["Completed table", "Two columns together", "Each column", "Diagnostics"]

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def errors():
    """What the console complained of, such as a breach of the content security policy. A test ends with none."""
    found = []
    yield found
    assert found == []


@pytest.fixture
def page(browser, errors):
    with browser.new_context(reduced_motion="reduce") as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        yield page


@pytest.fixture(scope="module")
def penguins(service):
    return service.fit(PENGUINS)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def section(page, name):
    """A section of the page, scrolled to, since nothing is loaded before it is near."""
    found = page.get_by_role("region", name=name)
    found.evaluate("section => section.scrollIntoView()")
    return found


def look_at_everything(page):
    for name in SECTIONS:
        expect(section(page, name).get_by_role("img").first).to_be_visible()
    expect(page.locator("[aria-busy]")).to_have_count(0)
    expect(page.get_by_role("alert")).to_have_count(0)


def choose_file(page, name, text):
    page.locator("input[type=file]").set_input_files({"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def download(page, name):
    with page.expect_download() as started:
        button(page, name).click()
    return started.value.suggested_filename, started.value.path().read_bytes()


def shown_fit(page, service):
    page.wait_for_url(re.compile("#/fits/"))
    return service.ended({"id": page.url.rpartition("/")[2]})


def tab_to(page, target):
    target.wait_for()
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"Tab never reaches {target}")


def gaps_in(first, end):
    return sum(pl.read_csv(PENGUINS, null_values="NA")[first:end].null_count().row(0))


def forgive(errors, status):
    """Chromium logs every refused request, however well the page takes it."""
    errors[:] = [error for error in errors if f"status of {status}" not in error]


def test_penguins_go_from_upload_to_download(page, service):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(service.url)
    with page.expect_file_chooser() as chooser:
        button(page, "Choose a file").click()
    chooser.value.set_files(PENGUINS)
    expect(page.get_by_text("19 gaps")).to_be_visible()
    expect(section(page, "Gaps")).to_contain_text("333 (97%)")

    page.get_by_label("Type of year").select_option("categorical")
    page.get_by_label("Type of island").select_option("ordinal")
    button(page, "Move Torgersen earlier").click()
    page.get_by_label("min of body_mass_g").fill("2000")
    button(page, "Fill the gaps").click()
    declared = shown_fit(page, service)["options"]["columns"]
    assert declared.keys() == {"year", "island", "body_mass_g"}
    assert declared["island"]["levels"] == ["Biscoe", "Torgersen", "Dream"]
    assert (declared["year"]["type"], declared["body_mass_g"]["min"]) == ("categorical", 2000)

    look_at_everything(page)
    for chart in ["The joint density of bill_length_mm and bill_depth_mm", "What bill_depth_mm is expected to be"]:
        expect(page.get_by_role("img", name=chart)).to_be_visible()
    expect(section(page, "Each column").get_by_role("img")).to_have_count(8)

    source = pl.read_csv(PENGUINS, null_values="NA")
    for name, extension, read in [("Download CSV", "csv", pl.read_csv), ("Download xlsx", "xlsx", pl.read_excel)]:
        file_name, content = download(page, name)
        completed = read(content)
        assert file_name == f"penguins-imputed.{extension}"
        assert completed.columns == source.columns and not any(completed.null_count().row(0))
        assert all((completed[column.name] == column).all() for column in source)
    assert all(url.removeprefix("blob:").startswith(service.url) for url in requested)


def test_a_link_opens_its_fit_with_the_filled_cells_marked(page, service, penguins):
    page.goto(f"{service.url}/#/fits/{penguins['id']}")
    table = section(page, "Completed table")
    filled = table.locator("td button")
    expect(filled).to_have_count(gaps_in(0, 50))
    cell = service.http.get(f"/v1/fits/{penguins['id']}/cells?format=json").json()[0]
    shown = [float(number) for number in re.findall(r"[\d.]+", filled.first.inner_text())]
    assert shown == pytest.approx([cell["mean"], cell["predictive_lower"], cell["predictive_upper"]], abs=0.051)

    page.get_by_label("Go to row").fill("300")
    page.keyboard.press("Enter")
    expect(table.get_by_role("rowheader")).to_have_text([str(row) for row in range(300, 344)])
    expect(filled).to_have_count(gaps_in(300, 344))
    button(page, "Previous").click()
    expect(filled).to_have_count(gaps_in(250, 300))
    page.get_by_label("Go to row").fill("50")
    page.keyboard.press("Enter")
    button(page, "Next with gaps").click()
    incomplete = [row for row, line in enumerate(PENGUINS.read_text().splitlines()[1:]) if "NA" in line]
    expect(table.get_by_role("rowheader").first).to_have_text(str(next(row for row in incomplete if row >= 100)))


def test_validation_gives_a_verdict_on_each_column(page, service):
    fit = service.fit(EXAMPLES / "airquality.csv", method="gmdi", knots=[3, 6], burn_in=50, sweeps=100)
    page.goto(f"{service.url}/#/fits/{fit['id']}")
    expect(section(page, "Diagnostics").get_by_role("img", name="number of knots")).to_be_visible()
    button(page, "Run validation").click()
    expect(page.get_by_role("group", name="Validation of gmdi").get_by_role("rowheader")).to_have_count(6)
    page.reload()
    expect(page.get_by_role("group", name="Validation of gmdi").get_by_role("rowheader")).to_have_count(6)


def test_an_spss_file_goes_to_a_pooled_result_and_a_report(page, service, tmp_path):
    penguins = pd.read_csv(PENGUINS)
    codes, species = pd.factorize(penguins["species"], sort=True)
    labels = {"species": dict(enumerate(species))}
    pyreadstat.write_sav(penguins.assign(species=codes), tmp_path / "birds.sav", variable_value_labels=labels)
    page.goto(service.url)
    page.locator("input[type=file]").set_input_files(tmp_path / "birds.sav")
    button(page, "Fill the gaps").click()
    fit = shown_fit(page, service)

    pooling = section(page, "Pool a regression")
    pooling.get_by_label("Outcome").select_option("body_mass_g")
    for name in ("species", "sex"):
        pooling.get_by_role("checkbox", name=name).check()
    button(page, "Pool").click()
    query = {"outcome": "body_mass_g", "predictors": ["species", "sex"], "m": 50}
    gentoo = service.http.post(f"/v1/fits/{fit['id']}/pool", json=query).json()["terms"][2]
    cells = pooling.get_by_role("row", name="speciesGentoo").get_by_role("cell")
    expect(cells.nth(0)).to_have_text("{estimate:.0f} {lower:.0f} to {upper:.0f}".format(**gentoo))
    expect(cells.nth(2)).to_contain_text("1378")  # as R's lm has it, on the 333 complete rows
    expect(pooling).to_contain_text("Complete rows (333)")
    expect(pooling).to_contain_text("species as a whole: F(2,")

    name, content = download(page, "Report")
    (tmp_path / name).write_bytes(content)
    page.goto((tmp_path / "birds-report.html").as_uri())
    expect(page.get_by_text("We drew 50 completed data sets")).to_be_visible()
    expect(page.get_by_text("read as an SPSS file")).to_be_visible()
    expect(page.get_by_role("img", name="Observed and imputed values of body_mass_g")).to_be_visible()
    assert 2 <= page.pdf().count(b"/Type /Page\n") <= 3


def test_a_running_fit_shows_progress_and_can_be_cancelled(page, service):
    options = {"columns": {"year": {"type": "categorical"}}, "chains": 1, "burn_in": 900_000, "sweeps": 10}
    fit = service.submit(service.upload(PENGUINS), **options)
    try:
        page.goto(f"{service.url}/#/fits/{fit['id']}")
        expect(page.get_by_role("progressbar", name="Fitting")).to_have_attribute("value", re.compile(r"\d"))
        button(page, "Cancel").click()
        expect(page.get_by_role("alert")).to_have_text("The fit was cancelled.")
    finally:
        service.http.post(f"/v1/fits/{fit['id']}/cancel")  # the service is shared
    page.get_by_role("link", name="Adjust").click()
    expect(page.get_by_label("Type of year")).to_have_value("categorical")


def test_the_example_is_completed_by_keyboard_alone(page, service):
    page.goto(service.url)
    for name in ["Try the example", "Fill the gaps"]:
        tab_to(page, button(page, name))
        page.keyboard.press("Enter")
    tab_to(page, page.locator("td button").first)
    for key, chosen in [("ArrowRight", "Row 3 · bill_depth_mm"), ("ArrowLeft", "Row 3 · bill_length_mm")]:
        page.keyboard.press(key)
        expect(page.get_by_label("The chosen cell")).to_contain_text(chosen)
    tab_to(page, page.get_by_role("img", name="What bill_depth_mm is expected to be"))
    page.keyboard.press("Home")
    expect(page.get_by_text("At 32.1: mean")).to_be_visible()  # the shortest bill


def test_nothing_overflows_a_narrow_screen(page, service, penguins):
    page.set_viewport_size({"width": 320, "height": 640})
    page.emulate_media(color_scheme="dark")
    for address, last in [("reading", "Recent tables"), (f"datasets/{penguins['dataset_id']}", "First rows")]:
        page.goto(f"{service.url}/#/{address}")
        expect(section(page, last)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 320
    page.goto(f"{service.url}/#/fits/{penguins['id']}")
    look_at_everything(page)
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_markup_stays_text_and_formulas_are_defused(page, service):
    names = ["<img src=x onerror=alert(1)>", "__proto__", "2", "</td><script>alert(2)</script>"]
    levels = ["<i>one</i>", "=1+1", 'a, "b"']
    rows = [[i * 37 % 101 / 7, i * 0.75 + i % 4, i * 13 % 47 / 3, levels[i % 3]] for i in range(60)]
    rows[4][0] = rows[5][3] = ""
    text = io.StringIO()
    csv.writer(text).writerows([names, *rows])
    page.goto(service.url)
    choose_file(page, "<i>name.csv", text.getvalue())
    expect(page.get_by_role("heading", level=1)).to_have_text("<i>name.csv")
    page.get_by_label(f"Type of {names[3]}").select_option("ordinal")
    expect(page.locator("main :is(img, script, i, [style])")).to_have_count(0)
    button(page, "Fill the gaps").click()

    table = section(page, "Completed table")
    expect(table.get_by_role("columnheader")).to_have_text(["row", *names])
    expect(table.locator("tr:nth-child(-n+3) td:last-child")).to_have_text(levels)
    look_at_everything(page)
    page.get_by_role("combobox", name=re.compile("^Up")).select_option(label=names[3])
    expect(section(page, "Two columns together").get_by_role("listitem").filter(has_text=levels[0])).to_be_visible()
    expect(page.locator("main :is(img, script, i, [style])")).to_have_count(0)
    saved = list(csv.reader(download(page, "Download CSV")[1].decode().splitlines()))
    assert [row[3] for row in saved[1:4]] == ["<i>one</i>", "'=1+1", 'a, "b"']


def test_a_dropped_file_that_was_misread_is_read_again_with_the_remedy(page, service):
    page.goto(service.url)
    dropped = page.evaluate_handle(
        "text => { const data = new DataTransfer(); data.items.add(new File([text], 'days.csv')); return data }",
        "day,rain\n01/02/2024,1.5\n03/02/2024,\n05/02/2024,2.5\n",
    )
    page.get_by_text("Drop a table here").dispatch_event("drop", {"dataTransfer": dropped})
    expect(page.get_by_role("complementary", name="Warnings")).to_contain_text("date_order")
    page.get_by_role("link", name="set the reading options").click()
    page.get_by_label("date_order").select_option("dmy")
    button(page, "Read days.csv again").click()
    expect(section(page, "Columns")).to_contain_text("2024-02-01 to 2024-02-05")


def test_a_key_is_asked_for_and_then_sent_with_every_request(page, guarded, errors):
    page.goto(guarded.url)
    key = page.get_by_label("API key")
    key.fill("wrong-key")
    key.press("Enter")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_be_visible()
    key.fill("page-secret")
    key.press("Enter")
    expect(button(page, "Forget key")).to_be_visible()
    forgive(errors, 401)

    button(page, "Try the example").click()
    button(page, "Fill the gaps").click()
    assert pl.read_csv(download(page, "Download CSV")[1]).shape == (344, 8)
    page.reload()
    expect(page.get_by_role("heading", name="Completed table")).to_be_visible()
    assert errors == [] and "page-secret" not in page.url

    button(page, "Forget key").click()
    expect(key).to_be_visible()
    forgive(errors, 401)


def test_a_rule_is_dropped_and_another_added(page, service):
    fit = service.fit(pl.DataFrame(masked(bills()), nan_to_null=True).write_csv().encode())
    page.goto(f"{service.url}/#/fits/{fit['id']}")
    section(page, "Structure").get_by_label("total equals food + rent + fuel").uncheck()
    page.get_by_label("Further rules").fill('fuel <= total\n{"if": "rent > 900", "then": "total > 900"}')
    button(page, "Fit again").click()
    expect(page.get_by_label("where rent is above 900, total is above 900")).to_be_checked()
    assert [used["declared"] for used in shown_fit(page, service)["structure"]["rules"]] == [True, True]


def test_a_groups_series_is_drawn_and_its_keys_can_be_dropped(page, service):
    world = pl.read_csv(EXAMPLES / "gapminder.csv")[:240].select("country", "year", "lifeExp")
    fit = service.fit(as_csv(world, lifeExp=runs(240, 24, 4)))
    page.goto(f"{service.url}/#/fits/{fit['id']}")
    expect(page.get_by_text("grouped by country")).to_be_visible()
    section(page, "Series").get_by_label("country").select_option(label="Brazil")
    expect(page.get_by_role("img", name="lifeExp over year")).to_be_visible()
    look_at_everything(page)
    section(page, "Structure").get_by_label("Time", exact=False).first.select_option(label="none")
    button(page, "Fit again").click()
    expect(page.get_by_role("region", name="Series")).to_have_count(0)
    assert shown_fit(page, service)["structure"] == {"group": ["country"], "time": None, "rules": []}


def what_was_fitted(page, service, fit):
    page.goto(f"{service.url}/#/fits/{fit['id']}")
    return section(page, "Structure").get_by_role("group", name="What was fitted")


def test_structure_shows_the_scales_terms_layers_and_rows_that_were_fitted(page, service):
    shown = what_was_fitted(page, service, service.fit(INTERACTING, **QUICK))
    for line in ["Log: income", "Unordered levels: town", "response on dose × age", "rows are independent", "All 400"]:
        expect(shown).to_contain_text(line)

    shown = what_was_fitted(page, service, service.fit(as_csv(followed_up(), mood=runs(720, 7, 1)), **KEYS, **QUICK))
    expect(shown).to_contain_text("For each code, random effects: pressure")
    expect(shown).to_contain_text("For each code, random effects, serial dependence over visit: mood")


def test_structure_folds_a_wide_tables_names_away_and_says_that_it_was_sampled(page, service):
    table = {f"x{j}": cells for j, cells in enumerate(np.random.default_rng(0).normal(size=(20, 300)))}
    plain = {name: {"transform": "none"} for name in table}
    fit = service.fit(as_csv(table, x0=runs(300, 7, 1)), columns=plain, subsample=200, **QUICK)
    shown = what_was_fitted(page, service, fit)
    expect(shown).to_contain_text("A sample of 200 of the 300 rows")
    expect(shown.get_by_text("x19")).to_be_hidden()
    shown.get_by_text("and 8 more").click()
    expect(shown.get_by_text("x19")).to_be_visible()


def test_a_fit_from_before_models_were_recorded_still_shows_its_structure(page, start_service, tmp_path):
    shutil.copy(test_formats.HERE / "format_2.rdb", tmp_path / "appendonly.aof")
    service = start_service(data_dir=tmp_path, workers=0)
    shown = what_was_fitted(page, service, {"id": test_formats.FORMAT_2_FITS[1]})
    expect(button(page, "Fit again")).to_be_visible()
    expect(shown).to_have_count(0)
    page.close()  # before its service stops


def test_a_columns_outliers_are_kept_or_ignored_on_request_and_judged_by_default(page, service, penguins):
    page.goto(f"{service.url}/#/datasets/{penguins['dataset_id']}")
    expect(page.get_by_label("Outliers of bill_depth_mm").locator(":checked")).to_have_text("judge outliers")
    expect(page.get_by_label("Outliers of species")).to_have_count(0)
    page.get_by_label("Outliers of body_mass_g").select_option("keep")
    page.get_by_label("Outliers of bill_length_mm").select_option("ignore")
    button(page, "Fill the gaps").click()
    declared = shown_fit(page, service)["options"]["columns"]
    chosen = {name: options["outliers"] for name, options in declared.items()}
    assert chosen == {"body_mass_g": "keep", "bill_length_mm": "ignore"}
    page.get_by_role("link", name="Adjust").click()
    expect(page.get_by_label("Outliers of body_mass_g")).to_have_value("keep")
