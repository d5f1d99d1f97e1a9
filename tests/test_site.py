"""The manual as a site, in a real browser: its equations are drawn, and its search knows the field's terms."""

import functools
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from pages import ROOT, blocks
from selenium.webdriver.support.wait import WebDriverWait


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Its address. The API reference is left out, since it needs the links that `make docs` makes."""
    folder = tmp_path_factory.mktemp("site")
    config = load_config(str(ROOT / "mkdocs.yml"), site_dir=str(folder))
    config.plugins["mkdocstrings"].config.enabled = False
    build(config)
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("page", ["model", "bound"])
def test_equations_are_drawn_whole_and_with_nothing_from_elsewhere(browser, site, page):
    browser.get(f"{site}/{page}.html")
    equations = browser.find_elements("css selector", ".equation:has(math)")
    assert len(equations) == len(blocks(ROOT / "docs" / f"{page}.md", "math")) > 0
    assert all(each.get_property("scrollWidth") <= each.get_property("clientWidth") for each in equations)
    assert "$" not in browser.find_element("tag name", "article").text
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(each => each.name)")
    assert {address.startswith(site) for address in loaded} == {True}


@pytest.mark.parametrize("term", ["SWIPT", "CSI", "AF", "DF", "PSR", "TSR", "TWR"])
def test_a_search_for_a_usual_term_leads_to_its_key(browser, site, term):
    browser.get(f"{site}/upgrading.html?q={term}")
    waiting = WebDriverWait(browser, timeout=60, poll_frequency=0.05)
    first = waiting.until(lambda _: browser.find_element("css selector", ".md-search-result a"))
    assert first.get_attribute("href").startswith(f"{site}/terms.html")
