"""The command line and the files that it writes."""

import base64
import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import gpu_narp
from gpu_narp import Area, Study, Unit, load_results, load_study, save_study
from gpu_narp.reports.html import html_report
from tests.checks import edit, run
from tests.systems import five_areas_with_maintenance, mesh, two_areas
from tests.window import browser_page

HOSTILE = ["[bold red]x[/]", "=1+1", "<script>document.title='x'</script>", "$\\bad{$ :smile:"]


def hostile_study():
    return Study(title=" ".join(HOSTILE), areas=[Area(name=name, load_mw=[1.0]) for name in HOSTILE])


def test_json_is_all_that_goes_to_standard_output(cli, tmp_path):
    shown = cli("run", "five-area", "--years", 40, "--seed", 3, "--json")
    results = json.loads(shown.out)
    assert (results["format_version"], results["seed"], results["years"], results["converged"]) == (1, 3, 40, False)
    assert results["hours"]["simulated"] == 40 * 8760 and {"short", "solved"} <= results["hours"].keys()
    for place in (results["pool"], results["areas"]["A1"]):
        for group in (place, place["by_cause"]["generation"], place["by_cause"]["transmission"]):
            assert all({"mean", "stderr"} <= group[index].keys() for index in ("hlole", "eue", "lole"))
    assert "Not converged" in shown.err and not list(tmp_path.iterdir())


def test_load_options(cli):
    save_study(two_areas(), "study")
    shown = json.loads(cli("run", "study", "--years", 5, "--load-scale", 1.1, "--load-add", 2, "--json").out)
    assert shown["study"]["areas"]["East"]["peak_mw"] == pytest.approx(57)
    assert json.loads(cli(*shown["command"].split()[1:], "--json").out)["pool"] == shown["pool"]


def test_an_unknown_study_suggests_the_nearest(cli):
    assert "'five-area'" in cli("run", "five_areas", status=2).err


def test_help_and_check_import_nothing_slow():
    code = (
        "import sys, gpu_narp.cli\ntry: gpu_narp.cli.main(sys.argv[1:])\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    for arguments, slow in (
        (["--help"], {"numpy", "pydantic"}),
        (["check", "five-area"], {"scipy", "cvxpy", "pandas", "matplotlib", "cupy"}),
    ):
        done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True)
        assert not slow & set(done.stderr.split())


def test_out_writes_narps_report_and_tidy_tables(cli, cards, tmp_path, no_html):
    edit(cards / "ZZMC.csv", "100000,0,0,0", "100000,1,1,0")
    cli("run", cards, "--years", 2, "--out", "out")
    results, text = load_results("out"), (tmp_path / "out" / "output.txt").read_text()
    for section in (
        "SUMMARY OF OPTIONS",
        "UNIT DATA",
        "OWNERSHIP",
        "FIRM CONTRACTS",
        "LINE DERATING",
        "PLANNED MAINTENANCE",
        "WEEKLY PEAK",
        "NETWORK SOLVE",
        "EACH YEAR",
        "FINAL RESULTS AFTER 2",
        "POOL STATISTICS",
        "SUMMARY OF RESULTS",
        "PROBABILITY DISTRIBUTIONS",
    ):
        assert section in text
    assert f"{results.pool.by_cause['transmission'].hlole.mean:.4f}" in text
    for table in ("indices", "distributions", "years", "solved_hours"):
        frame = results.to_frame(table)
        pd.testing.assert_frame_equal(pd.read_parquet(f"out/{table}.parquet"), frame)
        assert pd.read_csv(f"out/{table}.csv").shape == frame.shape
    assert results.to_frame("years").query("area == 'Pool'").eue.mean() == pytest.approx(results.pool.eue.mean)
    hour = results.solved_hours[0]
    exports = sum(
        flow * ((tie.from_area == "NOR") - (tie.to_area == "NOR"))
        for flow, tie in zip(hour["ties"]["flow_mw"], results.study.ties.values(), strict=True)
    )
    assert exports <= hour["areas"]["capacity_mw"][0] - hour["areas"]["load_mw"][0] + hour["areas"]["shed_mw"][0] + 0.01


def test_narp_main_writes_output_txt_in_the_working_directory(cards, tmp_path, monkeypatch):
    edit(cards / "ZZMC.csv", "200,1,1,100000,0,0,0,50,1,1", "2,24,1,100000,0,0,0,50,0,0")
    monkeypatch.chdir(tmp_path)
    gpu_narp.narpMain(str(cards))
    text = (tmp_path / "output.txt").read_text()
    assert "FINAL RESULTS AFTER 2" in text and not any(
        word in text for word in ("UNIT DATA", "PLANNED MAINTENANCE", "EACH YEAR")
    )


def test_names_stay_text(cli, tmp_path, no_html):
    save_study(hostile_study(), "study")
    for command in (["run", "--years", 2, "--out", "out"], ["check"], ["exact"], ["maintenance"]):
        shown = cli(command[0], "study", *command[1:]).out
        assert all(name in shown for name in HOSTILE)
    for path in tmp_path.rglob("*.csv"):
        assert not any(cell.startswith("=") for row in csv.reader(path.read_text().splitlines()) for cell in row)
    assert list(load_results("out").areas) == HOSTILE and "<script>" not in load_results("out")._repr_html_()


def test_report_is_rebuilt_from_saved_results_alone(cli, tmp_path):
    (tmp_path / "results.json").write_text(run(two_areas(steps=8760).with_settings(peak_hours_only=True), 50).to_json())
    cli("report", tmp_path, "--criterion", 80)
    assert 'verdict met">\n<tr><td>80 days' in (tmp_path / "report.html").read_text()
    edit(tmp_path / "results.json", '"format_version": 1', '"format_version": 2')
    assert "Upgrade" in cli("report", tmp_path, status=2).err
    (tmp_path / "results.json").write_text("{")
    assert "damaged" in cli("report", tmp_path, status=2).err


@pytest.mark.long
def test_the_report_in_a_browser(tmp_path):
    cases = {
        "Missed": (run(five_areas_with_maintenance(), 60), 6),
        "Too early to tell": (run(load_study("fifty-area").with_load(0.5), 2), 0),
        "Met": (run(Study(areas=[Area(name="Alone")]), 40), 0),
        "no verdict": (run(hostile_study(), 2), 4),
    }
    with browser_page(width=800, height=700) as page:
        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        for verdict, (results, figures) in cases.items():
            (tmp_path / "report.html").write_text(html_report(results), "utf-8")
            page.goto((tmp_path / "report.html").as_uri())
            assert verdict in page.inner_text(".verdict") and page.locator(".card").last.bounding_box()["y"] < 500
            assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length") == figures
            assert page.evaluate("document.documentElement.scrollWidth") <= 800 and page.locator("script").count() == 1
            assert all(name in page.text_content("body") for name in results.areas)
        assert page.title() == hostile_study().title and page.pdf().startswith(b"%PDF")

        heights = {}
        for count in (50, 500):
            results = run(mesh(count), 4)
            (tmp_path / "report.html").write_text(html_report(results), "utf-8")
            page.goto((tmp_path / "report.html").as_uri())
            heights[count] = page.evaluate("document.documentElement.scrollHeight")
        assert heights[500] < 1.2 * heights[50]  # long tables are folded, so the page does not grow with the areas
        ranked = sorted(results.areas, key=lambda name: -results.areas[name].eue.mean)
        assert ranked[0] in page.inner_text("dl")
        page.get_by_text("All 500 areas").click()
        every_area = page.locator("details[open] table")
        assert every_area.locator("td:first-child").all_inner_texts() == ranked
        every_area.get_by_text("Area", exact=True).click()
        assert every_area.locator("td:first-child").all_inner_texts() == list(results.areas)
        every_area.get_by_text("HLOLE").click()
        first = every_area.locator("td").first.inner_text()
        assert results.areas[first].hlole.mean == max(area.hlole.mean for area in results.areas.values())
    assert all(url.startswith(("file:", "data:")) for url in fetched)


def test_hours_blamed_on_transmission_are_accounted_for():
    """The tie is too small when it works, and it is out half of the time."""
    study = two_areas()
    results = run(study.replace(ties=[study.ties[0].replace(forced_outage_rate=0.5)]), 200)
    blamed, (binding, _) = results.pool.by_cause["transmission"].hlole.mean, results.study.ties["Link"].binding_hours
    assert binding == pytest.approx(blamed / 2, rel=0.05)
    assert (
        f"at its limit for {binding:.3g} of those hours. In the other {blamed - binding:.3g}, ties are out"
        in results.explanation()["Why"]
    )
    assert run(study, 9).explanation()["Why"].endswith("A tie is then at its limit.")


@pytest.mark.long
def test_the_report_of_a_run_shows_its_worst_event_and_leaves_out_what_is_empty(cli):
    save_study(two_areas(), "study")
    cli("run", "study", "--years", 3, "--out", "out", "--audit", 0)
    report, worst = Path("out/report.html").read_text(), load_results("out").events.worst[0]
    assert f"In year {worst.year}, the pool sheds" in report and "Maintenance" not in report
    cli("report", "out")
    assert Path("out/report.html").read_text() == report


@pytest.mark.long_except("maintenance")
@pytest.mark.parametrize(
    "command", ["exact", "maintenance", "zone-to-zone --years 3", "capacity-credit Shaky --at East --years 3"]
)
def test_an_analysis_writes_a_report_with_the_command_that_repeats_it(cli, command):
    save_study(two_areas(), "study")
    name, *arguments = command.split()
    printed = cli(name, "study", *arguments, "--out", "out", "--json").out
    report = Path(f"out/{name.replace('-', '_')}.html").read_text()
    assert cli(*re.search("<pre>gpu-narp (.*)</pre>", report)[1].split(), "--json").out == printed


def test_figures_show_the_results():
    results = run(two_areas(), 50)
    figure = gpu_narp.plot(results, "areas")
    assert (
        isinstance(figure, Figure) and max(bar.get_width() for bar in figure.axes[2].patches) == results.pool.eue.mean
    )
    with pytest.raises(gpu_narp.InputError, match="'network'"):
        gpu_narp.plot(results, "netwrk")


def test_bench(cli):
    figures = json.loads(cli("bench", "--years", 100, "--backend", "cpu", "--json").out)["backends"]["cpu"]
    assert figures["years"] == 100 and 100 < figures["short_hours_per_year"] < 120
    assert min(figures[key] for key in ("years_per_second", "sample_ms_per_year")) > 0
    assert figures["peak_memory_mb"] is None if sys.platform == "win32" else figures["peak_memory_mb"] > 0


def test_every_public_name_resolves():
    assert all(getattr(gpu_narp, name) for name in gpu_narp.__all__) and not hasattr(gpu_narp, "Engine")


def test_no_control_character_reaches_a_report(tmp_path):
    name = "East\u202e"
    units = [Unit(name="G", area=name, capacity_mw=5, forced_outage_rate=0.5)]
    study = Study(title="A\x1b[2J\0\x9b title", areas=[Area(name=name, load_mw=[3, 4]), Area(name="B")], units=units)
    run(study, 5, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    figures = b"".join(map(base64.b64decode, re.findall(r'base64,([^"]+)', page))).decode()
    assert "A[2J title" in page and "East" in figures and not set("\x1b\0\x9b\u202e") & set(page + figures)
