"""Starts the window, and drives it in a real browser."""

import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.checks import need

LAPTOP = {"width": 1366, "height": 768}
PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def served(folder, *arguments):
    """Gives the address. The server must then end on Ctrl-C, with no traceback on the way."""
    command = [sys.executable, "-m", "gpu_narp", "gui", "--no-browser", *map(str, arguments)]
    with (log := folder.parent / f"{folder.name}.log").open("w") as errors:
        server = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=errors, text=True)
    try:
        yield server.stdout.readline().strip()
    finally:
        server.send_signal(signal.SIGINT)
        try:
            server.communicate(timeout=60)
        finally:
            server.kill()
    assert "Traceback" not in log.read_text(), log.read_text()


@contextmanager
def browser_page(**viewport):
    need(browser_path := shutil.which("chromium") or shutil.which("google-chrome"), "Chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path).new_page(viewport=viewport or LAPTOP)
        page.set_default_timeout(PATIENCE_MS)
        yield page


def press(page, label):
    page.get_by_role("button", name=label, exact=True).first.click()


def go_to(page, tab):
    page.get_by_role("tab", name=tab, exact=True).click()


def choose(part, label, option, page=None):
    """The list opens outside any part of the page."""
    part.get_by_role("combobox", name=label).click()
    (page or part).get_by_role("option", name=option, exact=True).click()


def wait_until_drawn(page):
    page.wait_for_timeout(700)
    expect(page.locator(".q-spinner:visible")).to_have_count(0)
