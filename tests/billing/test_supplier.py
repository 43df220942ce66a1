import pickle
import tomllib

import pytest
from pydantic import ValidationError

from billing.supplier import MissingSettings, Network, Supplier, lacking_for_invoice, lacking_for_letter
from tests.support.letters import FIGURES, NETWORK, SUPPLIER
from tests.support.manual import examples


def test_a_letter_needs_only_a_name_and_an_address():
    assert lacking_for_letter(Supplier(name="Dorfwärme eG", city=" ")) == [
        "supplier.street",
        "supplier.postcode",
        "supplier.city",
    ]
    assert lacking_for_letter(Supplier(name="Dorfwärme eG", street="Weg 1", postcode=12345, city="Dorf")) == []


def test_an_invoice_names_each_setting_that_it_lacks():
    assert lacking_for_invoice(SUPPLIER, NETWORK) == []
    supplier = SUPPLIER.model_copy(update={"vat_id": "", "iban": "", "arbitration": None})
    network = Network(remote_meter_cost_eur=0, years=[FIGURES | {"primary_energy_factor": None}])
    assert lacking_for_invoice(supplier, network) == [
        "supplier.iban",
        "supplier.arbitration",
        "supplier.vat_id or supplier.tax_number",
        "network.remote_reading_saving_eur",
        "network.years.primary_energy_factor for 2025",
    ]


def test_a_network_without_fuel_needs_no_emission_factor():
    figures = FIGURES | {"fuel_kwh_per_kwh": 0, "fuel_co2_kg_per_kwh": None}
    network = Network(remote_meter_cost_eur=1, remote_reading_saving_eur=1, years=[figures])
    assert lacking_for_invoice(SUPPLIER, network) == []


def test_figures_are_those_of_the_newest_year_up_to_the_delivery():
    network = Network(years=[FIGURES | {"year": year} for year in (2026, 2023, 2024)])
    assert [network.figures(year).year for year in (2022, 2023, 2025, 2027)] == [2023, 2023, 2024, 2026]


def test_only_the_years_that_an_invoice_uses_have_to_be_complete():
    network = Network(remote_meter_cost_eur=1, remote_reading_saving_eur=1, years=[FIGURES, {"year": 2026}])
    assert lacking_for_invoice(SUPPLIER, network, 2025) == []
    assert "network.years.energy_sources for 2026" in lacking_for_invoice(SUPPLIER, network, 2026)


def test_an_iban_may_be_typed_in_groups():
    assert Supplier(iban="de02 1203 0000 0000 2020 51").iban == "DE02120300000000202051"


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (Supplier, {"iban": "DE02120300000000202052"}, "check digits"),
        (Supplier, {"iban": "DE0212030000000020205"}, "length"),
        (Supplier, {"bic": "BYLADEM"}, "not a BIC"),
        (Supplier, {"vat_id": "151/123/45678"}, "tax_number"),
        (Supplier, {"colour": "blue"}, "pattern"),
        (Network, {"years": [FIGURES | {"energy_sources": {"Erdgas": "0.7", "Holz": "0.3"}}]}, "add up to 1.0 %"),
        (Network, {"years": [FIGURES, FIGURES]}, "same year"),
    ],
)
def test_a_slip_in_the_settings_is_refused(model, given, message):
    with pytest.raises(ValidationError, match=message):
        model(**given)


def test_the_refusal_survives_the_way_back_from_a_worker():
    error = pickle.loads(pickle.dumps(MissingSettings("An invoice", ["supplier.iban"])))
    assert str(error).startswith("An invoice needs these settings: supplier.iban.")


def test_the_manuals_example_is_enough_for_an_invoice():
    (settings,) = (tomllib.loads(each.text) for each in examples("documents.md") if each.language == "toml")
    assert lacking_for_invoice(Supplier(**settings["supplier"]), Network(**settings["network"])) == []
