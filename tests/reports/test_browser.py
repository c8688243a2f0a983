"""Both pages in Chromium, with the network off."""

import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from megrel_bids.reports.group_page import write_group_report
from megrel_bids.workflows.compare.comparing import compare_folders
from tests.reliability.nested_results import write_nested
from tests.reports.folders import HOSTILE, analyse

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync"""
PAGES = ["group.html", "sub-02.html"]


@pytest.fixture(scope="module")
def browser(absent, tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        absent("Chromium or chromedriver is absent")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, Service(driver)) as chrome:
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        screen = {"width": 1366, "height": 768, "deviceScaleFactor": 1, "mobile": False}
        chrome.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        yield chrome


def visit(browser, path):
    browser.get("about:blank")
    browser.get_log("browser"), browser.get_log("performance")
    browser.get(path.as_uri())


@pytest.mark.parametrize("name", PAGES)
def test_a_page_needs_nothing_but_itself(browser, drawn, name):
    visit(browser, drawn / name)
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith("data:")} == {(drawn / name).as_uri()}
    images = browser.execute_script("return [...document.images].map(i => [i.naturalWidth, i.alt])")
    assert len(images) > 10
    assert all(width > 0 and len(alt) > 10 for width, alt in images)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 1366


@pytest.mark.parametrize("name", PAGES)
def test_names_that_hold_html_stay_text(browser, drawn, name):
    visit(browser, drawn / name)
    assert browser.find_element(By.CLASS_NAME, "subtitle").text == HOSTILE
    assert browser.title.endswith(HOSTILE)
    assert "<i onclick=alert(1)>$x^$" in browser.execute_script("return document.body.textContent")
    assert browser.find_elements(By.CSS_SELECTOR, "[onerror], [onclick]") == []


def test_the_answer_fits_the_first_screen(browser, drawn):
    visit(browser, drawn / "group.html")
    box = browser.find_element(By.CLASS_NAME, "answer").rect
    assert 0 < box["y"] + box["height"] <= 768
    assert browser.find_element(By.CLASS_NAME, "simulated").is_displayed()


def test_a_table_sorts_and_filters(browser, drawn):
    visit(browser, drawn / "group.html")
    table = browser.find_element(By.CSS_SELECTOR, "#table table")
    headings = {th.text: th for th in table.find_elements(By.TAG_NAME, "th")}

    def column(heading):
        script = """return [...arguments[0].tBodies[0].rows].filter(row => !row.hidden)
            .map(row => row.cells[arguments[1].cellIndex].textContent)"""
        return browser.execute_script(script, table, headings[heading])

    floors = [text.replace("−", "-") for text in column("Floor")]
    known = sorted(float(text) for text in floors if text != "–")
    assert 2 < len(known) < len(floors)
    for expected in (known, known[::-1]):
        headings["Floor"].click()
        shown = column("Floor")
        assert [float(text.replace("−", "-")) for text in shown[: len(known)]] == expected
        assert set(shown[len(known) :]) == {"–"}
    browser.find_element(By.CSS_SELECTOR, "#table input").send_keys("pli trans")
    assert column("Measure") == ["PLI transitivity"]


def test_conditions_and_tabs_switch(browser, drawn):
    visit(browser, drawn / "group.html")

    def shown_titles():
        titles = browser.find_elements(By.CSS_SELECTOR, ".answer .grid h3")
        return [title.text.partition(":")[0] for title in titles if title.is_displayed()]

    assert shown_titles() == ["DK regions"]
    Select(browser.find_element(By.ID, "condition")).select_by_visible_text("task-eyesopen")
    assert shown_titles() == ["Sensors"]
    browser.find_elements(By.CSS_SELECTOR, "#c2-answer .tab-bar button")[1].click()
    assert shown_titles() == ["Helmet regions"]


def test_the_reader_picks_a_measure_and_a_target(browser, tmp_path):
    write_nested(tmp_path / "out", 12, shares=(0.4, 0.1, 0, 0.5))
    write_group_report(analyse(tmp_path / "out", analyses=("headline", "variance")))
    visit(browser, tmp_path / "out" / "group.html")
    picker = browser.find_element(By.CLASS_NAME, "picker")
    measure, target = map(Select, picker.find_elements(By.TAG_NAME, "select"))
    seen = set()
    for name, goal in (("PLV in alpha", "0.6"), ("PLV in alpha", "0.75"), ("AEC in alpha", "0.75")):
        measure.select_by_visible_text(name), target.select_by_visible_text(goal)
        (answer,) = (
            p.text for p in picker.find_elements(By.CLASS_NAME, "target") if p.is_displayed()
        )
        (grid,) = (t.text for t in picker.find_elements(By.TAG_NAME, "table") if t.is_displayed())
        assert f"reach {goal}" in answer
        seen.add((answer, grid))
    assert len(seen) == 3
    assert browser.get_log("browser") == []


def test_the_comparison_keeps_names_as_text(browser, tmp_path):
    folders = [tmp_path / "<i onclick=alert(1)>$x^$", tmp_path / "b"]
    for seed, folder in enumerate(folders):
        write_nested(folder, 8, seed=seed, halves=False)
    visit(browser, compare_folders(folders, tmp_path / "c"))
    assert "<i onclick=alert(1)>$x^$" in browser.find_element(By.TAG_NAME, "h2").text
    assert browser.find_elements(By.CSS_SELECTOR, "[onclick]") == []
    assert browser.get_log("browser") == []
