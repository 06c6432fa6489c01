"""The window's page in a real browser."""

import io
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

from gpu_narp import Area, Study, Unit, compare, load_results, load_study, save_study
from tests.checks import edit, run
from tests.window import browser_page, choose, go_to, press, served, wait_until_drawn

MARKUP = '<img src=x onerror="document.title=1">{{7*7}}'


def cells(page, selector):
    return [row.locator("td").all_inner_texts() for row in page.locator(f"{selector} tbody tr").all()]


@pytest.mark.long
def test_from_an_example_to_the_download_in_a_browser(root):
    years = 40_000
    with served(root) as address, browser_page() as page:
        fetched, faults = [], []
        page.on("request", lambda request: fetched.append(request.url))
        page.on("pageerror", faults.append)
        page.goto(address)
        press(page, "five-area")
        expect(page.get_by_text("The study is valid: 5 areas")).to_be_visible()
        go_to(page, "Run")
        page.get_by_label("Years").fill(str(years))
        page.get_by_label("Seed").fill("7")
        choose(page, "Backend", "CPU")
        press(page, "Run")
        expect(page.locator(".status")).to_contain_text("±")
        press(page, "Stop")
        expect(page.locator(".last-run")).to_be_visible()
        assert 0 < load_results(root / "results/five-area").years < years

        page.reload()
        expect(page.get_by_label("Seed")).to_have_value("7")
        press(page, "Resume")
        expect(page.locator(".command")).to_have_text(f"gpu-narp run five-area --years {years} --seed 7")
        expected = run("five-area", years, seed=7)
        expect(page.locator(".verdict")).to_contain_text(expected.verdict_rows()[0].figure)
        expect(page.locator(".index").last).to_contain_text(expected.pool.eue.digits)
        choose(page, "Show", "A3")
        expect(page.locator(".index").first).to_contain_text(expected.areas["A3"].lole.digits)

        with page.expect_download() as report:
            press(page, "Download the report")
        assert expected.pool.hlole.digits.partition(" ")[0] in Path(report.value.path()).read_text()
        with page.expect_download() as tables:
            press(page, "Download the tables")
        indices = pd.read_csv(io.BytesIO(zipfile.Path(tables.value.path(), "indices.csv").read_bytes()))
        assert indices["mean"].tolist() == pytest.approx(expected.to_frame()["mean"].tolist())

        go_to(page, "Events")
        expect(page.get_by_text("worst events of the pool")).to_be_visible()
        event = expected.events.worst[1]
        page.locator(".events tbody tr", has_text=str(event.year)).first.click()
        expect(page.get_by_text(f"In year {event.year:,}, the pool sheds {event.energy_mwh:,.1f} MWh")).to_be_visible()
        expect(page.get_by_text("How rare")).to_be_visible()

        go_to(page, "Run")
        page.get_by_label("Years").fill("300")
        go_to(page, "What if")
        page.get_by_label("Load, % of today's").fill("103")
        press(page, "Add this change")
        press(page, "Compare with the study")
        expect(page.locator(".difference")).to_be_visible()
        paired = compare("five-area", load_study("five-area").with_load(1.03), years=300, seed=7).pool["eue"]
        assert cells(page, ".difference")[1][3:6] == [
            own.digits for own in (paired.before, paired.after, paired.difference)
        ]
        with page.expect_download() as report:
            press(page, "Download the report")
        assert paired.difference.digits in Path(report.value.path()).read_text()
        assert not faults and all(url.startswith((address.partition("?")[0], "data:", "blob:")) for url in fetched)


@pytest.mark.long
def test_names_stay_text_and_problems_show_in_a_browser(root):
    units = [Unit(name=MARKUP, area=MARKUP, kind=MARKUP, capacity_mw=5, forced_outage_rate=0.5)]
    save_study(
        Study(title=MARKUP, areas=[Area(name=MARKUP, load_mw=[3, 4]), Area(name="B")], units=units), root / "sly"
    )
    edit(root / "mine" / "units.csv", "200", MARKUP.replace('"', ""))
    with served(root, "sly") as address, browser_page() as page:

        def shows_it_as_text():
            wait_until_drawn(page)
            expect(page.get_by_text(MARKUP).first).to_be_visible()
            assert page.title() == "gpu-narp" and not page.locator("img[src=x]").count()

        page.goto(address)
        shows_it_as_text()
        go_to(page, "Run")
        page.get_by_label("Years").fill("20")
        press(page, "Run")
        choose(page, "Show", MARKUP)
        shows_it_as_text()
        go_to(page, "Analyses")
        press(page, "Accreditation")
        shows_it_as_text()
        go_to(page, "Study")
        page.locator("input[type=file]").set_input_files(list((root / "mine").iterdir()))
        expect(page.locator(".error")).to_contain_text("units.csv, row 2, capacity_mw")
        expect(page.locator(".error")).to_contain_text("<img src=x")


@pytest.mark.long
def test_each_tab_of_the_browser_keeps_its_own_view(root):
    with served(root, "mine") as address, browser_page() as page:
        other = page.context.browser.new_page()

        def shows(own_page, tab):
            wait_until_drawn(own_page)
            expect(own_page.get_by_role("tab", name=tab, exact=True)).to_have_attribute("aria-selected", "true")

        for each in (page, other):
            each.goto(address)
            shows(each, "Study")
        go_to(other, "What if")
        shows(page, "Study")
        go_to(page, "Run")
        page.get_by_label("Years").fill("20")
        press(page, "Run")
        shows(page, "Results")
        shows(other, "What if")
        other.reload()
        shows(other, "What if")


def plan_in_a_browser(page, shown=lambda view: None):
    """`shown` is told of each view once it is there."""
    expect(page.get_by_text("The study is valid")).to_be_visible()
    page.get_by_label("Target year").fill("2033")
    press(page, "Study this year")
    expect(page.get_by_text("(synthetic), in 2033")).to_be_visible()
    expect(page.locator(".fleet")).to_contain_text("solar")
    expect(page.locator(".fleet")).not_to_contain_text("Large coal")
    shown("study")
    go_to(page, "Run")
    page.get_by_label("Years").fill("40")
    page.get_by_label("Workers").fill("1")
    shown("run")

    go_to(page, "What if")
    press(page, "Add a unit")
    expect(page.get_by_label("Capacity, MW")).to_be_visible()
    choose(page, "Area", "South")
    press(page, "Scale load")
    expect(page.get_by_label("Load, % of today's")).to_be_visible()
    press(page, "Add this change")
    expect(page.get_by_text("Load at 105% in every area")).to_be_visible()
    press(page, "Add wind")
    expect(page.get_by_label("Nameplate, MW")).to_be_visible()
    press(page, "Add this change")
    expect(page.get_by_text("100 MW, with the profile of Wind")).to_be_visible()
    press(page, "Retire")
    choose(page, "Kind", "oil")
    page.get_by_label("About so many MW").fill("200")
    press(page, "Choose by MW")
    expect(page.locator(".q-chip")).to_have_count(2)
    press(page, "Add this change")
    expect(page.get_by_text("Retire 2 resource(s) of 200 MW")).to_be_visible()
    press(page, "Compare with the study")
    expect(page.locator(".verdict").first).to_contain_text("Missed")
    shown("what-if")

    go_to(page, "Analyses")
    choose(page.locator(".capacity_credit").first, "Kind", "wind", page)
    for button, words in (("Class ELCC", "all of kind 'wind'"), ("Foresight", "EUE with foresight")):
        press(page, button)
        expect(page.get_by_text(words).first).to_be_visible()
    shown("analyses")
    go_to(page, "Planning")
    page.get_by_label("From").fill("2029")
    page.get_by_label("To", exact=True).fill("2030")
    page.get_by_label("Candidates").fill("retirements")
    for button, words in (
        ("Outlook", "--from 2029"),
        ("Reserve margin", "carries a 50/50"),
        ("Cheapest additions", "This build costs"),
    ):
        press(page, button)
        expect(page.get_by_text(words).first).to_be_visible()
    shown("planning")


@pytest.mark.long
def test_the_annual_study_and_what_ifs_in_a_browser(root):
    with served(root, "retirements") as address, browser_page() as page:
        page.goto(address)
        plan_in_a_browser(page)
        assert not page.locator(".error").count() and page.evaluate("document.documentElement.scrollWidth") <= 1366
    assert load_study(root / "results/retirements-2033/expand/study").settings.target_year == 2033
