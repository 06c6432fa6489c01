"""The window behind its page: its guard, its folders and its work."""

import ast
import http.client
import io
import shlex
import shutil
import socket
import zipfile
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import gpu_narp
from gpu_narp import Unit, load_results, load_study, save_study
from gpu_narp.gui.questions import QUESTIONS
from gpu_narp.gui.retiring import adding_up_to, retirable
from gpu_narp.gui.session import Session
from gpu_narp.gui.workspace import Refusal, Workspace
from tests.checks import edit, needs_links, run
from tests.systems import CASES, STORED, every_feature, two_areas
from tests.window import served

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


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
    session.form.change_kind = "Add a unit"
    vars(session.form.changes["Add a unit"]).update(area=session.opened.study.areas[0].name, name="U400-1")
    assert "duplicate name" in error_of(session, session.add_change) and not session.changes


def change(session, kind, **fields):
    session.form.change_kind = kind
    vars(session.form.changes[kind]).update(fields)
    session.add_change()


def test_each_kind_of_change(session, root):
    session.open_given(str(save_study(every_feature(), root / "all") or root / "all"))
    label_of = {each.name: label for label, each in retirable(every_feature()).items()}
    change(session, "Scale load", area="NA", load_pct=200)
    change(session, "Add a unit", area="NA", name="Gas")
    change(session, "Add a store", area="NA", name="Gas")
    change(session, "Add solar", area="NA", name="Panels", profile="sun", power_mw=10)
    change(session, "Add demand response", area="NA", name="Works", call_hours=4.0, calls=3.0)
    change(session, "Add a tie", area="NA", to_area=every_feature().areas[0].name, name="Cable", power_mw=70)
    change(session, "Retire", retired=[label_of["cold"], label_of["dam"]])
    change(session, "Change a tie", tie="a", forward_mw=80, reverse_mw=10)
    session.save_variant()
    study, variant = every_feature(), load_study(session.saved_variant)
    assert [new.peak_mw / old.peak_mw for old, new in zip(study.areas[:2], variant.areas, strict=False)] == [1, 2]
    assert {unit.name: unit.installed_mw for unit in variant.units}.items() >= {"cold": 0, "Gas": 100}.items()
    assert [(store.name, store.charge_efficiency) for store in variant.stores] == [("battery", 0.9), ("Gas", 0.85)]
    assert [(state.forward_mw, state.reverse_mw) for state in variant.ties[0].states] == [(80, 10), (40, 5), (0, None)]
    sun = next(unit for unit in study.units if unit.name == "sun")
    assert variant.units[-1].capacity_mw[0] == pytest.approx(10 * sun.capacity_mw / sun.installed_mw)
    assert (variant.demand_response[-1].calls_per_year, variant.ties[-1].forward_mw) == (3, 70)


def test_units_are_retired_by_mw_and_kind():
    coal = retirable(load_study("retirements"), "coal", "South")
    assert [coal[label].power_mw for label in adding_up_to(coal, 500)] == [350, 76, 76]
    assert [coal[label].power_mw for label in adding_up_to(coal, 100)] == [76]


def test_solar_needs_a_profile_and_candidates_stay_in_the_folder(session, root):
    session.open_path("mine")
    with pytest.raises(Refusal, match="has a profile"):
        change(session, "Add solar", area="East")
    (root / "new").mkdir()
    (root / "new" / "units.csv").write_text("name,area,capacity_mw,annual_cost\nU,East,../../outside/load.csv:East,1\n")
    for name in ("../outside", "new"):
        session.form.questions["expand"].candidates = name
        assert "outside" in error_of(session, lambda: session.analyse("expand")) and not session.analyses


@pytest.mark.long
def test_each_command_repeats_its_result(session, root, cli, monkeypatch):
    monkeypatch.chdir(root)
    study = two_areas()
    units = [unit.replace(kind=unit.name) for unit in study.units]
    old = Unit(name="Old", area="East", capacity_mw=5, retirement_year=2031)
    save_study(study.replace(units=[*units, old]), "mine", overwrite=True)
    (root / "new").mkdir()
    (root / "new" / "units.csv").write_text("name,area,capacity_mw,annual_cost\nU,East,20,1\n")
    session.open_path("mine")
    session.form.target_year, session.form.workers = 2031.0, 1.0
    session.choose_year()
    session.add_change()
    forms = session.form.questions
    forms["capacity_credit"].kind, forms["expand"].candidates, forms["reserve_margin"].by_area = "Shaky", "new", False
    forms["outlook"].first_year, forms["outlook"].last_year = 2030.0, 2031.0
    forms["firm_capacity"].target_days, forms["firm_capacity"].season = 0.5, "winter"
    for work in (session.simulate, session.compare, *(lambda name=name: session.analyse(name) for name in QUESTIONS)):
        assert not error_of(session, work)
    event = session.run.answer.events.worst[3]
    session.replay_event(event.year, "East", event.start, None)
    for outcome in (session.comparison, session.replay, *session.analyses.values()):
        assert cli(*shlex.split(outcome.command)[1:], "--json", "--backend=cpu").out.strip() == outcome.answer.to_json()
    assert session.run.command == "gpu-narp run mine --target-year 2031 --years 20 --seed 1"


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


@pytest.mark.parametrize("files", [{"units.csv": b"name,area\nG"}, {"a.zip": b"junk"}, {"results.json": b"{"}])
def test_a_refused_upload_leaves_nothing(files, root):
    session, before = Session(Workspace(root)), sorted(root.rglob("*"))
    assert not session.jobs.attempt(lambda: session.open_upload(files))
    assert sorted(root.rglob("*")) == before
