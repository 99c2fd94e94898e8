"""Drives the dashboard in headless Chromium, as a person would: by what is written on the page."""

import json
import os
import shutil

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.support.daemon import wait_until

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
MARKUP = "<script>alert(1)</script><img src=x>"


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.accept_insecure_certs = True
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        service = Service(shutil.which("chromedriver"))
        self.driver = webdriver.Chrome(service=service, options=options)
        self.run = self.driver.execute_script
        self.emulate()

    def close(self):
        self.driver.quit()

    def emulate(self, width=1360, height=900, scheme="light"):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def open(self, url, page="/"):
        self.driver.get(f"{url}/#{page}")

    def leave(self):
        self.driver.get("about:blank")

    def complaints(self):
        """The console's warnings and errors since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["level"] in ("WARNING", "SEVERE")]

    def text(self, selector="body"):
        return self.run("return [...document.querySelectorAll(arguments[0])]"
                        ".map((each) => each.innerText).join('\\n')", selector)

    def wait_for(self, words, selector="body"):
        try:
            wait_until(lambda: words in self.text(selector), pause=0.03)
        except AssertionError:
            raise AssertionError(f"{words!r} is not in {self.text(selector)!r}") from None

    def find(self, selector):
        return wait_until(lambda: self.driver.find_elements(By.CSS_SELECTOR, selector))[0]

    def click(self, label, within="//main"):
        """Clicks the button, link or menu with this text, once it is there."""
        path = (f"{within}//*[self::button or self::a or self::summary]"
                f"[normalize-space() = '{label}' and not(@disabled)]")

        def attempt():
            try:
                for found in self.driver.find_elements(By.XPATH, path):
                    found.click()
                    return True
            except StaleElementReferenceException:
                pass
            return False

        wait_until(attempt)

    def choose(self, menu, option):
        Select(self.find(f"select[aria-label='{menu}']")).select_by_visible_text(option)

    def switch_scale(self, title, axis="y"):
        self.find(f"input[aria-label='Log scale for {axis}: {title}']").click()

    def fits(self):
        """Whether the page needs no scrolling sideways."""
        return self.run("return document.documentElement.scrollWidth <= innerWidth")

    def scale(self, title, axis="y"):
        return self.run("return Chart.getChart(arguments[0]).scales[arguments[1]].type",
                        self.find(f"canvas[aria-label='{title}']"), axis)

    def write_spec(self, spec):
        text = spec if isinstance(spec, str) else json.dumps(spec, indent=2)
        self.run("arguments[0].value = arguments[1];"
                 "arguments[0].dispatchEvent(new Event('input'))", self.find("textarea"), text)

    def plot(self, title):
        """The plot's datasets as lists of [x, y]; empty until it is drawn."""
        return self.run("""
            const canvas = document.querySelector(`canvas[aria-label="${arguments[0]}"]`);
            const chart = canvas && Chart.getChart(canvas);
            return chart ? chart.data.datasets.map((set) => set.data.map(({x, y}) => [x, y])) : [];
        """, title)

    def download(self, label, folder, menu=True):
        self.driver.execute_cdp_cmd("Browser.setDownloadBehavior",
                                    {"behavior": "allow", "downloadPath": str(folder)})
        before = set(folder.iterdir())
        if menu:
            self.click("Download")
        self.click(label)
        return wait_until(lambda: [
            file.read_text("utf-8-sig") for file in set(folder.glob("job-*")) - before
            if file.suffix != ".crdownload" and file.stat().st_size > 0])[0]
