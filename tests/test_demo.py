"""The demo and its page, in a real browser."""

from support.browser import open_browser
from support.servers import wait_for


def test_the_page_shows_the_latest_map(start, tmp_path):
    service = start("demo")
    product = wait_for(service.products, "the first product")[0]
    assert product["reason"] is None and product["gauges_used"] > 100
    # The simulated radar is about 2 dB low.
    assert 1 < product["error_statistics"]["mean_db"] < 3

    with open_browser() as browser:
        browser.get(service.url)
        width, text = browser.execute_script("return [document.images[0].naturalWidth, document.body.innerText]")
        browser.save_screenshot(tmp_path / "demo.png")
        assert width == 200 and "Millimetres in the 5m" in text
        assert browser.get_log("browser") == []
