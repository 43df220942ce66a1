#!/bin/sh
# Makes a Debian machine a head-end, or upgrades it:  sudo deploy/headend/install.sh HOST
# HOST is the name or address by which gateways reach this machine.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
units=/etc/systemd/system

step() { printf '\n== %s\n' "$1"; }
fail() { printf 'install.sh: %s\n' "$1" >&2; exit 1; }
as_postgres() { runuser -u postgres -- "$@"; }
exists() { [ -n "$(as_postgres psql -Atc "SELECT 1 FROM $1 = 'heatledger'")" ]; }

[ $# = 1 ] || fail "name the host by which gateways reach this machine."
[ "$(id -u)" = 0 ] || fail "run it with sudo."
[ -d /run/systemd/system ] || fail "this system does not run systemd."
cd /

step "Installing Mosquitto and PostgreSQL"
had_mosquitto=$(command -v mosquitto || true)
apt-get update -q
DEBIAN_FRONTEND=noninteractive apt-get install -qy mosquitto postgresql
[ -n "$had_mosquitto" ] || systemctl disable --now mosquitto
for folder in /etc/postgresql/*/main/conf.d; do
    if [ ! -e "$folder/heatledger.conf" ]; then
        install -m 644 "$here/postgresql.conf" "$folder/heatledger.conf"
        systemctl restart postgresql
    fi
done
exists "pg_roles WHERE rolname" || as_postgres createuser heatledger
exists "pg_database WHERE datname" ||
    as_postgres createdb --owner heatledger --template template0 --encoding UTF8 --locale C.UTF-8 heatledger

"$here/../pi/install.sh"

step "Setting up the head-end"
# Port 1883 is left to a broker that this machine may have already.
/usr/local/bin/heatledger fleet init "$1" --local-port 1884 --database "postgresql:///heatledger?host=/run/postgresql"
for unit in heatledger-broker.service heatledger-ingest@.service heatledger-worker.service; do
    install -m 644 "$here/$unit" "$units/"
    install -D -m 644 "$here/hardening.conf" "$units/$unit.d/hardening.conf"
done
install -D -m 644 "$here/headend.conf" "$units/heatledger.service.d/headend.conf"
systemctl daemon-reload
systemctl enable --quiet heatledger-broker heatledger-ingest@1 heatledger-worker
systemctl restart heatledger-broker heatledger

step "The head-end is running. Gateways connect to port 8883. Only the link below is valid."
/usr/local/bin/heatledger user setup-link || true
