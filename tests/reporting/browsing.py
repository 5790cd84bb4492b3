"""Chromium, with its network switched off; and Firefox."""

import json
import os
import shutil
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import pytest


@contextmanager
def chromium(downloads=None):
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
    if downloads:
        options.add_experimental_option(
            "prefs",
            {
                "download.default_directory": str(downloads),
                "profile.default_content_setting_values.automatic_downloads": 1,
            },
        )
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        running.set_network_conditions(offline=True, latency=0, throughput=0)
        yield running


@contextmanager
def firefox(downloads):
    program, driver = (
        shutil.which("firefox-esr") or shutil.which("firefox"),
        shutil.which("geckodriver"),
    )
    if not (program and driver):
        pytest.skip("firefox and geckodriver are not on the PATH")
    from selenium import webdriver

    options = webdriver.FirefoxOptions()
    options.binary_location = program
    options.add_argument("--headless")
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", str(downloads))
    options.set_preference("browser.download.alwaysOpenPanel", False)
    options.set_preference("browser.download.viewableInternally.enabledTypes", "")
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as running:
        running.set_window_size(1200, 1100)
        yield running


class Page:
    def __init__(self, driver, path, address=""):
        self.driver, self.address = driver, path.as_uri()
        driver.get("about:blank")
        driver.get(self.address + address)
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

    def press(self, *keys):
        """Keys by Selenium's names, such as "ENTER", or as they are typed. Returns the tooltip."""
        from selenium.webdriver import ActionChains, Keys

        for key in keys:
            ActionChains(self.driver).send_keys(getattr(Keys, key, key)).perform()
            self.settle()
        return self.texts("#tip:not([hidden]) div")

    def focus(self, selector):
        self.run("arguments[0].focus()", self.find(selector))

    def has_focus(self, selector):
        return self.run("return document.activeElement.matches(arguments[0])", selector)

    def view(self, name):
        self.find(f"nav [data-view={name}]").click()
        self.settle()

    def listed(self, table):
        return self.texts(f"#{table} tbody tr:not([hidden]) td:first-child")

    @property
    def state(self):
        return dict(parse_qsl(urlsplit(self.driver.current_url).fragment))

    def search(self, words):
        """Type, and press Enter; returns the count of the groups that are left."""
        box = self.find("#search")
        box.clear()
        box.send_keys(words or " ")
        self.press("ENTER")
        return int(self.texts("#count")[0].split()[0].replace(",", ""))

    @property
    def group(self):
        return self.texts("#group-name")[0]

    def assert_clean(self):
        """Nothing on the console, nothing fetched, and no element made of a user's text."""
        if self.driver.name != "firefox":  # which keeps no such logs
            assert self.driver.get_log("browser") == []
            log = self.driver.get_log("performance")
            events = [json.loads(entry["message"])["message"] for entry in log]
            asked = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
            urls = {e["request"]["url"] for e in asked if e["documentURL"].startswith(self.address)}
            assert {x for x in urls if not x.startswith(("data:", "blob:"))} == {self.address}
        assert (len(self.texts("script")), len(self.texts("img"))) == (3, 0)
        assert not self.run(
            "return /NaN|undefined|Infinity/.test([...document.querySelectorAll('section')]"
            ".map(e => e.outerHTML.replace(/data:[^\"]*/g, '')).join())"
        )
