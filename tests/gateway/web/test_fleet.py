import re
import tomllib
from datetime import timedelta

from gateway.store.tables.fleet import EnrolledGateway, SetAsideMessage
from tests.support.web import text_of


def test_a_gateway_is_enrolled_watched_and_shut_out(any_web):
    site, client = any_web.site, any_web.user()
    assert 'href="/fleet"' not in client.get("/").text
    site.change_settings({"fleet.role": "headend", "mqtt.url": "mqtt://127.0.0.1:1"})
    enrolled = client.submit("/fleet", {"name": "keller-2"})
    ticket = re.search(r'name="ticket" value="([^"]+)"', enrolled.text)[1]
    settings = tomllib.loads(client.submit("/fleet/settings", {"ticket": ticket}).text)
    assert settings["gateway"]["name"] == "keller-2"
    assert settings["fleet"]["secret"] not in enrolled.text
    assert "enrolled already" in text_of(client.submit("/fleet", {"name": "keller-2"}))

    with site.db.write() as session:
        gateway = session.get(EnrolledGateway, "keller-2")
        gateway.last_contact, gateway.backlog, gateway.version = site.clock.now(), 1200, "0.1.0"
        session.add(
            SetAsideMessage(
                gateway="keller-2", time=site.clock.now(), topic="t", reason="<b>bad", size=3, beginning=b""
            )
        )
    assert re.search(r"keller-2 Online (just now )+1,200 0 0\.1\.0", text_of(client.get("/fleet")))
    assert "keller-2 <b>bad t 5 Feb 2026, 10:00 · 3 B" in text_of(client.get("/fleet/set-aside"))
    assert 'heatledger_gateway_backlog_messages{gateway="keller-2"} 1200' in client.get("/metrics").text
    site.clock.advance(timedelta(hours=1))
    assert "One gateway is offline" in text_of(client.get("/"))

    client.submit("/fleet/keller-2/revoke")
    assert any_web.api("viewer").get("/api/v1/gateways").json()["items"][0]["state"] == "revoked"
