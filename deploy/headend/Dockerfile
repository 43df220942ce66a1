FROM python:3.12-slim-trixie
# pg_dump, for `heatledger backup`.
RUN apt-get update && apt-get install -y --no-install-recommends postgresql-client && rm -rf /var/lib/apt/lists/*
RUN --mount=type=bind,target=/source pip install --no-cache-dir -c /source/constraints.txt /source
# The number that Mosquitto has in its own image.
RUN useradd --uid 1883 heatledger && install -d -o heatledger -m 750 /var/lib/heatledger /var/lib/heatledger/fleet /var/lib/heatledger/fleet/broker
USER heatledger
WORKDIR /var/lib/heatledger
ENV HEATLEDGER_CONFIG=/var/lib/heatledger/heatledger.toml
ENTRYPOINT ["heatledger"]
