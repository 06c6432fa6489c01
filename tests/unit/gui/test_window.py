"""The window: its guard, its folders and its work, and then the page itself in a real browser."""

import ast
import http.client
import io
import shlex
import shutil
import socket
import zipfile
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect

import gpu_narp
from gpu_narp import Area, Study, Unit, compare, load_results, load_study, save_study
from gpu_narp.gui.session import Session
from gpu_narp.gui.workspace import Refusal, Workspace
from tests.checks import edit, needs_links, run
from tests.systems import CASES, STORED, every_feature, two_areas
from tests.window import browser_page, choose, go_to, press, served, wait_until_drawn

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}
MARKUP = '<img src=x onerror="document.title=1">{{7*7}}'


@pytest.fixture
def root(tmp_path, monkeypatch):
    """Where the window is started. A study lies beside it, outside."""
    save_study(two_areas(), tmp_path / "outside")
    save_study(two_areas(), tmp_path / "root" / "mine")
    monkeypatch.chdir(tmp_path / "root")
    return tmp_path / "root"


@pytest.fixture
def session(root, no_html):
    session = Session(Workspace(root))
    session.form.years, session.form.backend = 20.0, "cpu"
    return session


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def error_of(session, work):
    session.jobs.start("Working", work)
    session.jobs.wait()
    assert not session.jobs.doing
    return session.jobs.error


def test_it_uses_only_the_public_interface():
    for path in (Path(gpu_narp.__file__).parent / "gui").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("gpu_narp", "cpu_fallback")):
                names = {each.name for each in node.names}
                assert node.module.startswith("gpu_narp.gui") or (
                    node.module == "gpu_narp" and names <= {*gpu_narp.__all__}
                )
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "gpu_narp":
                assert node.attr in gpu_narp.__all__


@pytest.mark.long
def test_requests_and_sockets_need_the_token_and_their_own_origin(root, cli):
    with served(root) as address:
        place = urlsplit(address)
        token = place.query.removeprefix("token=")
        assert place.hostname == "127.0.0.1" and len(token) > 40

        def ask(path, method="GET", **headers):
            connection = http.client.HTTPConnection(place.hostname, place.port, timeout=60)
            connection.request(method, path, headers={name.replace("_", "-"): value for name, value in headers.items()})
            return connection.getresponse()

        page = ask(f"/?token={token}")
        cookie = page.getheader("Set-Cookie").partition(";")[0]
        assert page.status == 200 and "HttpOnly" in page.getheader("Set-Cookie")
        assert ask("/", Cookie=cookie, Host="localhost:9").status == 200  # as through a tunnel
        assert ask(SOCKET, Cookie=cookie, Origin=f"http://{place.netloc}", **UPGRADE).status == 101
        for path in ("/", "/?token=", "/?token=%C3%A9", f"/?token={token[:-1]}", "/favicon.ico", "/_nicegui/x", SOCKET):
            assert ask(path).status == ask(path, "POST", Cookie=cookie + "x").status == 401
        assert ask("/", Cookie=cookie, Sec_Fetch_Site="same-site").status == 401
        assert ask(SOCKET, **UPGRADE).status == 403
        for foreign in (
            {"Host": "example.com"},
            {"Host": f"127.0.0.1.example.com:{place.port}"},
            {"Origin": "http://example.com"},
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{place.port + 1}"},
        ):
            assert ask(f"/?token={token}", **foreign).status == 403
            assert ask(f"{SOCKET}&token={token}", Cookie=cookie, **foreign, **UPGRADE).status == 403
        assert "Give another --port" in cli("gui", "--no-browser", "--port", place.port, status=1).err


def test_it_listens_on_loopback_only():
    from gpu_narp.gui.server import _listen

    with _listen(0) as listener:
        assert (listener.family, listener.getsockname()[0]) == (socket.AF_INET, "127.0.0.1")


@needs_links
def test_no_link_leads_out_of_its_folder(session, root):
    (root / "link").symlink_to(root.parent / "outside")
    shutil.copytree(root / "mine", root / "linked")
    (root / "linked" / "units.csv").unlink()
    (root / "linked" / "units.csv").symlink_to(root.parent / "outside" / "units.csv")
    assert load_study("linked") == two_areas()
    for name in ("link", "link/results.json", "linked"):
        assert "outside" in error_of(session, lambda name=name: session.open_path(name)) and session.opened is None
    session.open_path("mine")
    session.add_change()
    session.form.variant_folder = session.form.out = "link/new"
    for work in (session.simulate, session.save_variant, session.compare):
        assert "outside" in error_of(session, work) and not (root.parent / "outside" / "new").exists()


def test_nothing_outside_its_folder_is_read(session, root):
    shutil.copytree(root / "mine", root / "sly")
    edit(root / "sly" / "areas.csv", ",West", ",../../outside/load.csv:West")
    assert load_study("sly") == two_areas()
    for name in ("../outside", str(root.parent / "outside"), "sly"):
        assert "outside" in error_of(session, lambda name=name: session.open_path(name)) and session.opened is None
    assert not error_of(session, lambda: session.open_path("mine")) and session.opened.study == two_areas()


def test_the_study_that_it_was_given_is_read_but_not_written(root):
    workspace = Workspace(root, "../outside/study.toml")
    assert workspace.to_read("../outside/units.csv").is_file()
    for use, name in ((workspace.to_write, "../outside"), (workspace.to_read, ".."), (workspace.to_read, "a\0b")):
        with pytest.raises(Refusal):
            use(name)


def test_nothing_outside_its_folder_is_written_and_no_study_is_replaced(session, root):
    before = contents(root.parent)
    session.open_path("mine")
    session.add_change()
    for session.form.out in ("../new", str(root.parent)):
        session.form.variant_folder = session.form.out
        assert all(
            "outside" in error_of(session, work) for work in (session.simulate, session.save_variant, session.compare)
        )
    session.form.variant_folder = "mine"
    assert "already there" in error_of(session, session.save_variant) and contents(root.parent) == before


def test_uploads_stay_in_their_folder(session, root):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for file in (root / "mine").iterdir():
            archive.write(file, f"../../{file.name}")
    session.open_upload({"../../sly.zip": content.getvalue()})
    assert (session.opened.source, session.opened.study) == ("uploads/sly", two_areas())
    session.open_upload({"..\\system.pras": (CASES / "pras" / "storage.pras").read_bytes()})
    assert session.opened.source == "uploads/system/system.pras"
    assert "cannot be unpacked" in error_of(session, lambda: session.open_upload({"a.zip": b"no"}))
    assert session.workspace.findings() == ["mine", "uploads/sly", "uploads/system/system.pras"]


def test_errors_are_those_of_the_command_line(session, root, cli):
    edit(root / "mine" / "units.csv", "200", "-200")
    edit(root / "mine" / "ties.csv", "East", "Easy")
    printed = cli("check", root / "mine", status=2).err
    assert error_of(session, lambda: session.open_path("mine")) == printed.strip() and printed.count("row 2") == 2
    assert "Open a study first" in error_of(session, session.simulate)
    session.open_example("rts79")
    session.form.seed = "1.5"
    assert "not a whole number" in error_of(session, session.simulate)
    vars(session.form.change).update(kind="Add a unit", area=session.opened.study.areas[0].name, name="U400-1")
    assert "duplicate name" in error_of(session, session.add_change) and not session.changes


def test_each_kind_of_change(session, root):
    session.open_given(str(save_study(every_feature(), root / "all") or root / "all"))
    for fields in (
        {"kind": "Scale load", "area": "NA", "load_pct": 200},
        {"kind": "Add a unit", "name": "Gas"},
        {"kind": "Add a store"},
        {"kind": "Retire", "resource": "cold (unit)"},
        {"kind": "Retire", "resource": "dam (store)"},
        {"kind": "Change a tie", "tie": "a", "forward_mw": 80, "reverse_mw": 10},
    ):
        vars(session.form.change).update(fields)
        session.add_change()
    session.save_variant()
    study, variant = every_feature(), load_study(session.saved_variant)
    assert [new.peak_mw / old.peak_mw for old, new in zip(study.areas[:2], variant.areas, strict=False)] == [1, 2]
    assert {unit.name: unit.installed_mw for unit in variant.units}.items() >= {"cold": 0, "Gas": 100}.items()
    assert [(store.name, store.charge_efficiency) for store in variant.stores] == [("battery", 0.9), ("Gas", 0.85)]
    assert [(state.forward_mw, state.reverse_mw) for state in variant.ties[0].states] == [(80, 10), (40, 5), (0, None)]


@pytest.mark.long
def test_each_command_repeats_its_result(session, root, cli, monkeypatch):
    monkeypatch.chdir(root)
    session.open_path("mine")
    session.add_change()
    for work in (
        session.simulate,
        session.compare,
        *(lambda name=name: session.analyse(name) for name in ("accredit", "corridors")),
    ):
        assert not error_of(session, work)
    session.form.target_days = 0.5
    session.analyse("firm_capacity")
    event = session.run.answer.events.worst[3]
    session.replay_event(event.year, "East", event.start, None)
    for outcome in (session.comparison, session.replay, *session.analyses.values()):
        assert cli(*shlex.split(outcome.command)[1:], "--json", "--backend=cpu").out.strip() == outcome.answer.to_json()
    assert session.run.command == "gpu-narp run mine --years 20 --seed 1"


def test_saved_results_open_with_or_without_their_study(session):
    results = run("mine", 5, out="saved")
    session.open_path("saved")
    assert (session.run.answer, session.opened) == (results, None)
    assert "needs the study" in error_of(session, lambda: session.replay_event(1, "", "", None))
    session.open_path("mine")
    assert session.run.answer == results


def test_a_watcher_stops_a_run_or_an_analysis(tmp_path, no_html):
    seen = []
    stopped = run(
        two_areas(), 10**6, out=tmp_path, progress=lambda progress: seen.append(progress) or progress.done > 0
    )
    assert seen[-1].done == stopped.years < 10**6 and seen[-1].estimate == stopped.pool.hlole
    assert run(two_areas(), stopped.years + 5, out=tmp_path, resume=True) == run(two_areas(), stopped.years + 5)
    with pytest.raises(gpu_narp.NarpError, match="Stopped"):
        gpu_narp.corridors(two_areas(), years=9, progress=lambda progress: progress.stage == "flows")


def test_the_window_resumes_from_a_checkpoint_of_an_older_reading_as_assess_does(root, no_html):
    for name in ("by-window", "by-assess"):
        shutil.copytree(STORED / "v1-by-row", root / name)
    session = Session(Workspace(root))
    session.open_path("by-window")
    session.form.out, session.form.years, session.form.backend = "by-window", 5.0, "cpu"
    session.simulate(resume=True)
    assert session.run.answer.pool == run(root / "by-assess", 5, out=root / "by-assess", resume=True).pool
    assert load_results(root / "by-window/checkpoint-1.npz") == load_results(root / "by-assess/checkpoint-1.npz")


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
        expect(page.locator(".verdict")).to_have_text(expected.verdicts()[0][1])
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
        expect(page.get_by_text("worst events of A3")).to_be_visible()
        choose(page, "Show", "The pool")
        expect(page.get_by_text("worst events of the pool")).to_be_visible()
        event = expected.events.worst[1]
        page.locator(".events tbody tr", has_text=str(event.year)).first.click()
        expect(page.get_by_text(f"In year {event.year:,}, Pool sheds {event.energy_mwh:,.1f} MWh")).to_be_visible()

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


@pytest.mark.parametrize("files", [{"units.csv": b"name,area\nG"}, {"a.zip": b"junk"}, {"results.json": b"{"}])
def test_a_refused_upload_leaves_nothing(files, root):
    session, before = Session(Workspace(root)), sorted(root.rglob("*"))
    assert not session.jobs.attempt(lambda: session.open_upload(files))
    assert sorted(root.rglob("*")) == before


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
