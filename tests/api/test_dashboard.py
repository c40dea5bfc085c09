"""The dashboard on real data, and when things are empty, late, revised or gone."""

import pandas as pd
from selenium.webdriver import Keys
from support.broken import BROKEN_HOUR, SOUND_HOURS, DeadGauges, flags_with_alarm
from support.browser import Dashboard
from support.further import Patchy, as_bytes, links, satellite
from support.made_up import EAST, GRID, WEST, Storm, csv, gauge_table, half_bytes, stamp, write_catchments
from support.river import CATCHMENT, STATION, send, start_river
from support.servers import wait_for


def test_the_emilia_case_is_shown_and_is_plainly_old(start, browser, data, tmp_path):
    service = start("serve", "--method", "ked", "--members", "3", "--gauge-wait", "0s")
    service.post("gauges", data / "cases/emilia/gauges.csv")
    service.post("radar", data / "cases/emilia/radar.nc")
    wait_for(lambda: service.get("/v1/domains/default").json()["pending_steps"] == 0, "the case's steps", 600)
    product = service.product("2022-09-17T10:00:00Z")
    page = Dashboard(browser, service, f"time={product['time']}")
    page.shows("#caption", "17 Sep 2022")
    page.shows("#map", "Bologna")
    assert "STALE" in page.text("#alarm") and browser.title.startswith("STALE") and page.count("#feeds .bad") == 3
    assert page.count(".gauge") == len(product["gauges"]) > 250 and len(page.rain_colours()) > 5
    assert f"{product['summary']['max_mm']:.1f}" in page.text("#summary")

    page.type("#map", Keys.ENTER)
    page.shows("#selection", "5 to 95 % of members")
    assert "° N" in page.text("#selection h2")
    page.click_on_map("path.gauge:last-of-type")
    page.shows("#selection figcaption", "Gauge")
    page.choose("#duration", "2h")
    page.shows("#caption", "in 2 h")
    browser.save_screenshot(tmp_path / "emilia.png")
    page.choose("#duration", "6h")
    page.shows("#message", "There is no total over 6 h")
    assert page.rain_colours() == set()
    page.click("#partial")
    page.shows("#caption", "Too low: it lacks")
    assert page.rain_colours()
    page.check_clean()


def test_the_page_follows_a_service_from_empty_to_gone(start, browser, weather, tmp_path):
    service = start_river(start, tmp_path)
    page = Dashboard(browser, service)
    page.shows("#message", "No step of default has been merged yet")
    send(service, weather, 1, 2, 4)
    page.shows("#caption", "04:00 UTC")
    assert page.count("#bars .gap") == 1

    service.post("gauges", csv(weather.gauges(4)[1:2].eval("value = value + 0.5")))
    wait_for(lambda: page.count("[aria-label='Revision 2'][aria-pressed=true]"), "the revision")
    page.click("[aria-label='Revision 1']")
    page.shows("#caption", "Not the newest revision")

    for name in (STATION, CATCHMENT):
        page.type("#find", name, Keys.ENTER)
        page.shows("#selection h2", name)
        page.shows("#selection", "1 of 4 steps are missing")
    assert CATCHMENT in page.text("#map") and page.count("img[src=x], body script") == 0
    page.press(Keys.ESCAPE)
    wait_for(lambda: not page.text("#selection"), "the series to close")
    page.click_on_map(".catchment-name")
    page.shows("#selection h2", "lower")
    page.click_on_map(".catchment-name")
    page.shows("#selection h2", "° N")
    Dashboard(browser, service, f"time={stamp(3)}").shows("#message", "There is no product for 1 Jun 2024, 03:00")
    Dashboard(browser, service, "domain=nile").shows("#message", "no domain nile")
    Dashboard(browser, service).shows("#caption", "04:00 UTC")
    page.check_clean()

    assert service.stop() == 0
    page.press(Keys.LEFT)
    page.shows("#message", "the service cannot be reached")
    page.shows("#alarm", "NO CONNECTION")


def test_alarms_lead_the_page_and_lost_feeds_are_shown(start, configure, browser, tmp_path):
    storm, shapes = Storm(15, 1, 1), write_catchments(tmp_path / "shapes.json", **{CATCHMENT: (18, 2, 28, 18)})
    threshold = '[[domains.default.thresholds]]\nduration = "1h"\ndepth_mm = 10\nprobability = 0.5'
    flags = *configure(GRID + threshold), "--catchments", shapes, "--members", 3, "--gauge-wait", "1s"
    service = start("serve", *flags, "--revision-wait", "1h")

    def send_step(hour, halves, gauges):
        for half in halves:
            service.post("radar", half_bytes(storm, half, hour))
        service.post("gauges", csv(storm.gauges(hour)[:gauges]))

    page = Dashboard(browser, service)
    send_step(1, [WEST, EAST], 24)
    page.shows("#in-force", "over 10 mm in 1 h")
    assert CATCHMENT in page.text("#in-force") and page.count("img[src=x]") == 0
    send_step(2, [WEST], 23)
    page.shows("#in-force", "Not cleared, because")
    page.shows("#senders", "missing over 50 %")
    page.shows("#senders", "23 of 24 stations are up to date")
    page.shows("#status", "settled")
    page.click("#senders .link")
    page.shows("#selection header", "last seen 1 Jun, 01:00")
    browser.save_screenshot(tmp_path / "alarms.png")

    send_step(3, [WEST, EAST], 24)
    wait_for(lambda: not page.text("#in-force"), "the all-clear")
    service.post("gauges", csv(storm.gauges(3)[:1].assign(value=2)))
    page.shows("#caption", "Provisional")
    page.check_clean()


def test_a_token_is_asked_for_and_goes_with_tiles_events_and_downloads(start, browser, weather, tmp_path):
    token = "a-token-for-the-test-0123456789"
    service = start_river(start, tmp_path, environment={"RAINMERGE_TOKENS": f"admin:{token}"})
    service.http.headers["Authorization"] = f"Bearer {token}"
    send(service, weather, 1)
    page = Dashboard(browser, service)
    page.type("#sign-in [name=token]", "wrong", Keys.ENTER)
    wait_for(lambda: "not accepted" in page.text("#sign-in"), "the refusal")
    page.type("#sign-in [name=token]", token, Keys.ENTER)
    page.shows("#caption", "01:00 UTC")
    send(service, weather, 2)
    page.shows("#caption", "02:00 UTC")
    assert page.rain_colours() and token not in browser.current_url
    assert page.download("#files button", tmp_path / "saved").read_bytes()[:3] == b"CDF"
    page.click("#sign-out")
    wait_for(lambda: "needs a token" in page.text("#sign-in"), "the dialog")


def test_a_token_for_one_domain_shows_that_one_alone(start, browser, configure, weather, tmp_path):
    token = "a-token-for-the-test-0123456789"
    flags = configure("[domains.another]\n[domains.default]")
    service = start_river(start, tmp_path, *flags, environment={"RAINMERGE_TOKENS": f"write@default:{token}"})
    service.http.headers["Authorization"] = f"Bearer {token}"
    send(service, weather, 1)
    page = Dashboard(browser, service, "domain=another")
    page.type("#sign-in [name=token]", token, Keys.ENTER)
    page.shows("#message", "no domain another")
    page = Dashboard(browser, service)
    page.shows("#caption", "01:00 UTC")
    send(service, weather, 2)
    page.shows("#caption", "02:00 UTC")
    assert page.rain_colours() and page.count("#domain option") == 1


def test_a_base_map_is_drawn_with_its_credit(start, browser, weather, tmp_path):
    other = start_river(start, tmp_path, "--data-dir", "other")
    send(other, weather, 1)
    url = other.url + "/v1/domains/default/products/latest/tiles/{z}/{x}/{y}.png"
    settings = {"RAINMERGE_BASEMAP_URL": url, "RAINMERGE_BASEMAP_CREDIT": "© <Survey>"}
    page = Dashboard(browser, start("serve", environment=settings))
    page.shows("#map", "© <Survey>")
    loaded = "return document.querySelector('.leaflet-base-pane img').naturalWidth"
    assert wait_for(lambda: page.script(loaded), "a tile of the base map") == 256


def test_the_api_page_lists_routes_and_sends_a_request(start, browser):
    page = Dashboard(browser, start("serve"))
    browser.get(f"{page.service.url}/docs")
    wait_for(lambda: "/healthz" in page.text("main"), "the page")
    listed = page.script("return [...document.querySelectorAll('[data-path]')].map((one) => one.dataset.path)")
    assert set(listed) == set(page.service.get("/v1/openapi.json").json()["paths"])
    for control in "[id$=list_domains] .opblock-summary-control", ".try-out__btn", ".execute":
        wait_for(lambda: page.count(control), control)  # noqa: B023
        page.script(f"document.querySelector('{control}').click()")
    wait_for(lambda: page.count(".live-responses-table") and "pending_steps" in page.text("main"), "the answer")
    page.check_clean()


def test_a_possible_extreme_that_the_radar_missed_leads_the_summary(start, browser):
    service, storm = start("serve", "--members", 4, "--gauge-wait", "1h", "--revision-wait", "0s"), Storm(1, 1)
    service.feed(storm, 1)
    page = Dashboard(browser, service)
    page.shows("#caption", "01:00 UTC")
    assert page.count(".extreme") == 0

    two_that_agree = gauge_table([515_500, 516_500], [5_010_500] * 2, [60, 55], 2).assign(station=[STATION, "b"])
    service.post("gauges", csv(pd.concat([storm.gauges(2), two_that_agree])))
    service.post("radar", storm.radar_bytes(2))
    page.shows("#summary .extreme", "possible extreme that the radar has not seen")
    # The radar has 1 mm, as have four gauges within 3 km, so the two are only partly believed.
    assert service.settle()[-1]["summary"]["max_mm"] > 10 and page.count("img[src=x], body script") == 0
    page.check_clean()


def test_a_broken_feed_leads_the_summary_and_is_named_on_a_total(start, configure, browser, tmp_path):
    service, storm = start("serve", *flags_with_alarm(configure, tmp_path)), DeadGauges(20, 15, 20, 15)
    (fault,) = service.feed(storm, *SOUND_HOURS, BROKEN_HOUR)[-1]["feed_faults"]
    page = Dashboard(browser, service)
    page.shows("#summary .extreme", fault["text"])
    page.shows("#caption", "A broken feed is left out")

    service.feed(storm, 6, 7, 8, 9)
    page.shows("#caption", "09:00 UTC")
    assert page.count(".extreme") == 0 and "broken" not in page.text("#caption")
    page.choose("#duration", "6h")
    page.shows("#caption", "A broken feed is left out")
    page.check_clean()


def test_links_and_further_grids_are_shown_with_what_they_gave(start, browser, tmp_path):
    rain = Patchy()
    service = start("serve", "--members", 0, "--revision-wait", "0s")
    service.feed(rain, 1)
    table = links(rain, 1)
    table.loc[0, ["link", "value"]] = "<img src=x>", 0.0
    service.post("links", csv(table))
    service.post("sources/imerg", as_bytes(satellite(rain, 1)))
    service.settle()
    page = Dashboard(browser, service)
    page.shows("#links", "59 of 60 are used")
    page.shows("#links", "<img src=x>")
    page.shows("#sources", "imerg")
    page.shows("#sources", f"Weight {100 * service.product()['sources'][0]['weight']:.0f}")
    assert page.count(".microwave-link") == 60 and page.count("img[src=x]") == 0
    browser.save_screenshot(tmp_path / "further.png")
    page.check_clean()
