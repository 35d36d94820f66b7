"""Checks the gateway example's page in Chromium, and takes a picture of it.

Usage: gateway.py FERROKV PICTURE. The variable CHROMIUM names a browser that is not on the PATH.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from playwright.sync_api import Browser, Page, expect, sync_playwright

SETTINGS = "guest-examples/gateway/gateway.toml"
DESKTOP = {"width": 1088, "height": 800}
PHONE = {"width": 360, "height": 740}


@dataclass
class Gateway:
    command: list[str]
    url: str

    def note(self, date: str, text: str) -> None:
        subprocess.run([*self.command, "set", "--bucket", "notes", date, text], check=True)


@contextmanager
def running_gateway(ferrokv: str) -> Iterator[Gateway]:
    with tempfile.TemporaryDirectory() as folder:
        command = [ferrokv, "--config", SETTINGS, "--data-dir", f"{folder}/data"]
        up = [*command, "up", "--addr", "127.0.0.1:0"]
        with subprocess.Popen(up, stdout=subprocess.PIPE, text=True) as host:
            try:
                line = host.stdout.readline()
                assert line.startswith("listening on "), "the gateway did not start"
                yield Gateway(command, line.split()[-1] + "/")
            finally:
                host.terminate()
        assert host.returncode == 0, f"the gateway ended with {host.returncode}"


@contextmanager
def visit(browser: Browser, gateway: Gateway, **options: object) -> Iterator[Page]:
    """Opens the page. It must log no error, open no dialog, and ask only its own origin."""
    with browser.new_context(**options) as context:
        page = context.new_page()
        requests, troubles = [], []
        context.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: troubles.append(message.text))
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.goto(gateway.url)
        yield page
    assert f"{gateway.url}style.css" in requests, requests
    assert all(url.startswith(gateway.url) for url in requests), requests
    assert not troubles, troubles


def await_the_whole_year(page: Page) -> None:
    for _ in range(120):
        if page.get_by_text("8759").count():
            return
        page.wait_for_timeout(500)
        page.reload()
    raise AssertionError("the page never showed the whole year")


def check_chart(page: Page) -> None:
    chart = page.get_by_role("img", name="between 37.5 and 75.9 °F")
    expect(chart).to_be_visible()
    expect(chart.locator(".day")).to_have_count(365)
    expect(chart.locator(".value")).to_have_text(["30", "40", "50", "60", "70", "80"])

    # The band must reach the year's extremes on the axis that is drawn beside it.
    def edges(selector: str) -> dict[str, float]:
        return chart.locator(selector).first.evaluate("it => it.getBoundingClientRect().toJSON()")

    def value_at(y: float) -> float:
        at_30, at_80 = edges(".grid")["top"], edges(".grid >> nth=5")["top"]
        return 30 + 50 * (y - at_30) / (at_80 - at_30)

    band = edges(".band")
    assert abs(value_at(band["top"]) - 75.9) < 0.2, band
    assert abs(value_at(band["bottom"]) - 37.5) < 0.2, band
    assert abs(band["width"] - chart.evaluate("it => it.clientWidth")) < 2, band

    july = page.get_by_role("row", name="Mean").get_by_role("cell").nth(6)
    expect(july).to_have_text("64.9")
    overflow = page.evaluate("document.documentElement.scrollWidth - innerWidth")
    assert overflow <= 0, f"the page is {overflow} pixels too wide"


def check_text_stays_text(browser: Browser, gateway: Gateway) -> None:
    markup = (
        f'</title></svg></bdi><img src="{gateway.url}injected" onerror="alert(1)">'
        "<script>alert(2)</script> &amp; " + "w" * 300
    )
    gateway.note("2010/01/01", markup)
    # With the page's policy out of the way, escaping alone must do.
    with visit(browser, gateway, viewport=PHONE, bypass_csp=True) as page:
        expect(page.get_by_role("list", name="Notes").locator("bdi").first).to_have_text(markup)
        assert page.locator(".note title").first.text_content() == markup
        expect(page.locator("img, script")).to_have_count(0)
        check_chart(page)


def main(ferrokv: str, picture: str) -> None:
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert chromium, "there is no `chromium` on the PATH; name it in CHROMIUM"
    with running_gateway(ferrokv) as gateway, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        gateway.note("2010/07/28", "The warmest afternoon of the year")
        gateway.note("2010/12/24", "The coldest morning")
        with visit(browser, gateway, viewport=DESKTOP, device_scale_factor=1.5) as page:
            await_the_whole_year(page)
            check_chart(page)
            image = page.screenshot(full_page=True)
        check_text_stays_text(browser, gateway)
    with open(picture, "wb") as file:
        file.write(image)
    print(f"The page passes its checks, and {picture} shows it.")


if __name__ == "__main__":
    main(*sys.argv[1:])
