"""The five contracts as plain Python, billed day by day: a second opinion that shares no code with the engine."""

from calendar import isleap, monthrange
from collections import defaultdict
from datetime import date, timedelta
from fractions import Fraction as F
from functools import cache
from itertools import groupby
from math import floor

from tests.support.tariffs import made_up_values

WEIGHTS = (170, 150, 130, 80, 40, F(40, 3), F(40, 3), F(40, 3), 30, 80, 120, 160)
VAT = {date(2021, 1, 1): 19, date(2022, 10, 1): 7, date(2024, 4, 1): 19}
LP0, AP0 = F("41.20"), F("52.75")


def rounded(value, *places):
    for each in places:
        value = F(floor(value * 10**each + F(1, 2)), 10**each)
    return value


def days(first, last):
    return [first + timedelta(n) for n in range((last - first).days + 1)]


@cache
def rows(series, delivery=""):
    return {row.period: F(row.value) for row in made_up_values() if (row.series, row.delivery) == (series, delivery)}


def step(series, day):
    return rows(series)[max(period for period in rows(series) if period <= str(day))]


def months(day, first, last):
    counts = (day.year * 12 + day.month - 1 + offset for offset in range(first, last + 1))
    return [f"{count // 12}-{count % 12 + 1:02}" for count in counts]


def mean(figures):
    figures = list(figures)
    return sum(figures) / len(figures)


def monthly_mean(series, day, first, last):
    return mean(rows(series)[month] for month in months(day, first, last))


def eisenach(day, kw, _period):
    energy = F("100.60") if day.year == 2025 else F("94.20")
    return {"LP": (F("85.79") * kw / 12, "month"), "AP": (energy / 1000, "kWh"), "VP": (F(10), "month")}


@cache
def _emission_price(first, last):
    spot = mean(value for period, value in rows("eua_spot").items() if str(first) <= period <= str(last))
    return F(280, 10**6) * step("unallocated_share", first) * rounded(spot, 2)


def hoyerswerda(_day, kw, period):
    return {
        "GP": (F("56.86") * kw if kw > 150 else 0, "year"),
        "MP": (F("5.85" if kw > 150 else "8.19") / 100, "kWh"),
        "EP": (_emission_price(*period), "kWh"),
    }


@cache
def _erfurt(change):
    series = ("capital_goods_2021", "household_gas_2021", "heating_oil", "egix", "ecarbix")
    goods, gas, oil, egix, carbon = (monthly_mean(name, change, -4, -2) for name in series)
    wage, goods = step("wage", change) / 2417, goods / F("83.8")
    fuels = egix / F("26.572") / 2 + (F("0.6") * gas / F("100.2") + F("0.4") * oil / F("70.07")) / 2
    levies = step("gas_storage_levy", change) + step("rlm_balancing_levy", change)
    return rounded(46 * (F("0.2") + F("0.4") * (wage + goods)), 2), {
        "AP": 7 * ((wage + goods) / 10 + F("0.8") * fuels),
        "ZP": (168339 - step("free_allowances", change)) / 615000 * carbon / 10,
        "UP": levies / (F("0.901") * F("0.85") * F("0.82")) / 10,
    }


def erfurt(day, kw, _period):
    capacity, cents = _erfurt(date(day.year, day.month - (day.month - 1) % 3, 1))
    bands = {50: "61.36", 100: "122.71", 150: "184.07", 200: "245.42", 500: "306.78", 1000: "368.13", 2000: "429.49"}
    meter = F(next((price for limit, price in bands.items() if kw <= limit), "552.20"))
    energy = {key: (rounded(price, 3) / 100, "kWh") for key, price in cents.items()}
    return {"LP": (capacity * kw, "365"), **energy, "VP": (meter, "365")}


@cache
def _bautzen(year):
    change = date(year, 1, 1)
    window = months(change, -24, -5)
    goods = monthly_mean("capital_goods_2015", change, -24, -5) / F("105.03")
    gas = monthly_mean("household_gas_2015", change, -24, -5) / F("96.77")
    future = mean(value for period, value in rows("gas_year_future", str(year)).items() if period[:7] in window)
    capacity = LP0 * (F("0.29") * step("wage", date(year - 1, 8, 1)) / 2744 + F("0.71") * goods)
    parts = (
        F("0.35") * future / F("16.80"),
        F("0.15") * gas,
        F("0.31") * goods,
        F("0.19") * step("co2_price", change) / 25,
    )
    return rounded(capacity, 2), rounded(AP0 * sum(parts), 2)


def bautzen(day, kw, _period):
    capacity, energy = _bautzen(day.year)
    levy = rounded(F("1.47") * step("gas_storage_levy", day), 2)
    return {
        "LP": (capacity * kw, "year"),
        "AP": (energy / 1000, "kWh"),
        "UGSP": (levy / 1000, "kWh"),
        "MP": (F("6.65"), "month"),
    }


def _quarter_futures(change):
    products = [rows("gas_quarter_future", f"{change.year}-Q{change.month // 3 + n}") for n in (1, 2)]
    return mean(each[max(p for p in each if p[:7] == month)] for each in products for month in months(change, -9, -4))


@cache
def _energy_element(change):
    if change == date(2022, 1, 1):
        return F("4.8773")
    before = date(change.year, 1, 1) if change.month == 7 else date(change.year - 1, 7, 1)
    cost = F("0.46") * _quarter_futures(change) / _quarter_futures(before) + F("0.54")
    market = monthly_mean("heat_price_index", change, -9, -4) / monthly_mean("heat_price_index", before, -9, -4)
    return rounded(_energy_element(before) * (F("0.6") * cost + F("0.4") * market), 4)


def eberswalde(day, _kw, _period):
    first, second, energy, carbon = F(5395), F(1434), F(8), F("0.38")
    if day >= date(2022, 7, 1):
        half, july = date(day.year, 1 if day.month < 7 else 7, 1), date(day.year - (day.month < 7), 7, 1)
        index = rows("maintenance_index")
        for year in range(2022, july.year + 1):
            first = rounded(first * (F("0.6") + F("0.4") * index[str(year - 1)] / index[str(year - 2)]), 4, 2)
        second = rounded(F("0.0091") * step("gas_grid_fixed_fee", july), 4, 2)
        extras = step("gas_grid_energy_fee", day) + step("rlm_balancing_levy", half) / 10
        energy = rounded(F("1.51") * (_energy_element(half) + extras + F("0.46") * step("gas_energy_tax", half)), 4, 2)
        carbon = rounded(F("1.51") * F("0.46") * step("gas_co2_cost", half), 4, 2)
    return {"GP1": (first, "year"), "GP2": (second, "year"), "AP1": (energy / 100, "kWh"), "AP2": (carbon / 100, "kWh")}


def register(day, readings):
    if day in readings:
        return readings[day]
    before, after = max(d for d in readings if d < day), min(d for d in readings if d > day)
    weights = [F(WEIGHTS[d.month - 1], monthrange(d.year, d.month)[1]) for d in days(before, after)[:-1]]
    return rounded(
        readings[before] + (readings[after] - readings[before]) * sum(weights[: (day - before).days]) / sum(weights), 0
    )


def _quantity(per, span, readings):
    if per == "kWh":
        return register(span[-1] + timedelta(1), readings) - register(span[0], readings)
    return sum(
        F(1, {"365": 365, "year": 365 + isleap(d.year), "month": monthrange(d.year, d.month)[1]}[per]) for d in span
    )


def bill_by_hand(prices_on, first, last, kw, readings):
    """The lines as (component, first, last, net), and the gross total."""
    daily = {day: prices_on(day, kw, (first, last)) for day in days(first, last)}
    lines, nets = [], defaultdict(F)
    for key in daily[first]:
        alike = {day: (*prices[key], VAT[max(d for d in VAT if d <= day)]) for day, prices in daily.items()}
        for (price, per, vat), group in groupby(alike, alike.get):
            span = list(group)
            if net := rounded(price * _quantity(per, span, readings), 2):
                lines.append((key, span[0], span[-1], net))
                nets[vat] += net
    return lines, sum(net + rounded(net * vat / 100, 2) for vat, net in nets.items())
