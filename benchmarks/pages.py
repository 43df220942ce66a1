"""Every page and every GET call of the API, with 100 meters and with 10,000, each with three years of daily readings.

The addresses come from following the links of an installation with one customer, and from the application's routes.
"""

import argparse
import html
import re
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from benchmarks.page_data import LAST_MONTH, NOW, build_one_customer, multiply
from tests.support.office import guest
from tests.support.sites import open_site
from tests.support.web import Web

MOST_TIMES, MOST_MS = 3, 200
# Exports and print files, which grow with what is asked for, and the addresses that sign in.
NOT_PAGES = re.compile(r"/static|/exports/|/export\?|/documents\.pdf|to_print|/login/link|/welcome")
SEARCH = "q=7000"


class Visitor:
    def __init__(self, site):
        self.web = Web(site)
        self.browser, self.program = self.web.user(language="de"), self.web.api()
        self.customer = guest(self.web, language="de")

    def get(self, address):
        client = {"api": self.program, "portal": self.customer}.get(address.split("/")[1], self.browser)
        return client.get(address, follow_redirects=False)

    def milliseconds(self, address):
        """CPU time, so that other work on the machine does not count. Everything is in the file cache."""
        started = time.process_time()
        self.get(address).raise_for_status()
        return (time.process_time() - started) * 1000


def find_addresses(visitor):
    """The addresses to measure, and the routes for which none was found."""
    routes = [route for route in visitor.web.app.routes if "GET" in getattr(route, "methods", ())]
    routes = [route for route in routes if not NOT_PAGES.search(route.path)]
    found, values = {}, {"month": str(LAST_MONTH), "day": str(NOW.date()), "reading": "1"}

    def visit(address):
        parts = urlsplit(address)
        route, match = next(((r, m) for r in routes if (m := r.path_regex.match(parts.path))), (None, None))
        words = [value for value in match.groupdict().values() if value.isalpha()] if match else ()
        query = [(name, value if value.replace("_", "").isalpha() else "") for name, value in parse_qsl(parts.query)]
        shape = (route and route.path, *words, *query[-1:])
        if (
            route is None
            or shape in found
            or NOT_PAGES.search(address)
            or (response := visitor.get(address)).status_code != 200
        ):
            return
        found[shape] = address
        values.update({name: value for name, value in match.groupdict().items() if name not in values})
        for link in re.findall(r'href="(/[^"#]*)', response.text) if "html" in response.headers["content-type"] else ():
            visit(html.unescape(link))

    visit("/")
    for route in routes:
        if set(route.param_convertors) <= set(values):
            path = route.path_format.format_map(values)
            visit(path)
            if any(field.name == "q" for field in getattr(getattr(route, "dependant", None), "query_params", ())):
                visit(f"{path}?{SEARCH}")
    reached = {shape[0] for shape in found}
    return sorted([*found.values(), "/?page=2"]), [route.path for route in routes if route.path not in reached]


def compare(small, large, addresses, rounds):
    beyond = 0
    for address in addresses:
        small.get(address), large.get(address)
        times = [(small.milliseconds(address), large.milliseconds(address)) for _ in range(rounds)]
        few, many = (statistics.median(column) for column in zip(*times, strict=True))
        too_slow = many > MOST_TIMES * few or many > MOST_MS
        beyond += too_slow
        print(f"{few:7.1f} {many:7.1f} {many / few:5.1f}  {address}{'   <- too slow' if too_slow else ''}", flush=True)
    print(f"{len(addresses)} addresses; {beyond} beyond {MOST_TIMES} times or {MOST_MS} ms.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", default="", help="measure the addresses that match this pattern")
    parser.add_argument("--keep", type=Path, help="keep the databases in this folder, and use them again")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not (folder / "1").exists():
            build_one_customer(folder / "1")
        for meters in (100, options.meters):
            if not (folder / str(meters)).exists():
                multiply(folder / "1", folder / str(meters), meters)
        one, small, large = (
            Visitor(stack.enter_context(open_site(folder / str(meters) / "heatledger.toml", NOW)))
            for meters in (1, 100, options.meters)
        )
        addresses, unreached = find_addresses(one)
        print(f"{'100':>7} {options.meters:>7} times  (median CPU ms)")
        compare(small, large, [each for each in addresses if re.search(options.only, each)], options.rounds)
        large.web.app.state.dashboard.tallies.note_change()
        print(f"The overview at once after a change, when it counts anew: {large.milliseconds('/'):.0f} ms.")
        print(f"Not reached: {', '.join(unreached)}")


if __name__ == "__main__":
    main()
