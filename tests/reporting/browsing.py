"""Chromium, with its network switched off."""

import json
import os
import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        assert not os.environ.get("CI"), "CI must install chromium and chromedriver"
        pytest.skip("chromium and chromedriver are not on the PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync window-size=1200,1000"
    )
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        running.set_network_conditions(offline=True, latency=0, throughput=0)
        yield running


class Page:
    def __init__(self, driver, path):
        self.driver, self.address = driver, path.as_uri()
        driver.get(self.address)
        self.wait("'ready' in document.body.dataset")

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def wait(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.driver, 60, 0.03).until(lambda _: self.run(f"return {condition}"))

    def settle(self):
        self.driver.execute_async_script(
            "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        )

    def texts(self, selector):
        every = "[...document.querySelectorAll(arguments[0])]"
        return self.run(f"return {every}.map(e => e.textContent)", selector)

    def find(self, selector):
        element = self.driver.find_element("css selector", selector)
        self.run("arguments[0].scrollIntoView({block: 'center'})", element)
        self.settle()
        return element

    def hover(self, selector, across=0.5, down=0.5):
        """Point at shares of an element's width and height; returns the tooltip's lines."""
        from selenium.webdriver import ActionChains

        element = self.find(selector)
        box = self.run("return arguments[0].getBoundingClientRect().toJSON()", element)
        if element.tag_name == "svg":  # its box is that of its marks, so take its frame
            box = self.run(
                "const m = arguments[0].getScreenCTM(), b = arguments[0].viewBox.baseVal;"
                "return {x: m.e + m.a * b.x, y: m.f + m.d * b.y, width: m.a * b.width,"
                " height: m.d * b.height}",
                element,
            )
        actions = ActionChains(self.driver, duration=0)
        place = box["x"] + across * box["width"], box["y"] + down * box["height"]
        actions.w3c_actions.pointer_action.move_to_location(*map(round, place))
        actions.perform()
        return self.texts("#tip:not([hidden]) div")

    def click(self):
        from selenium.webdriver import ActionChains

        ActionChains(self.driver, duration=0).click().perform()
        self.settle()

    def search(self, words):
        """Type, and press Enter; returns the groups left in the table."""
        box = self.find("#search")
        box.clear()
        box.send_keys(words or " ", "\n")
        self.settle()
        return self.texts("#summary tbody tr:not([hidden]) td:first-child")

    @property
    def group(self):
        return self.texts("#group-name")[0]

    def assert_clean(self):
        """Nothing on the console, nothing fetched, and no element made of a user's text."""
        assert self.driver.get_log("browser") == []
        log = self.driver.get_log("performance")
        events = [json.loads(entry["message"])["message"] for entry in log]
        asked = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        urls = {e["request"]["url"] for e in asked if e["documentURL"].startswith(self.address)}
        assert {url for url in urls if not url.startswith("data:")} == {self.address}
        assert (len(self.texts("script")), len(self.texts("img"))) == (2, 0)
        assert not self.run(
            "return /NaN|undefined|Infinity/.test([...document.querySelectorAll('section')]"
            ".map(e => e.outerHTML.replace(/data:[^\"]*/g, '')).join())"
        )
