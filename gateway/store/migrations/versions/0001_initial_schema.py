"""The initial schema."""

import sqlalchemy as sa
from alembic import op

from gateway.store import columns

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "api_token",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("created_by", sa.String(), nullable=False),
        sa.Column("created_at", columns.Instant(), nullable=False),
        sa.Column("last_used_on", sa.Date(), nullable=True),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_api_token")),
        sa.UniqueConstraint("digest", name=op.f("uq_api_token_digest")),
        sa.UniqueConstraint("name", name=op.f("uq_api_token_name")),
    )
    op.create_table(
        "audit_entry",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("time", columns.Instant(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("action", sa.String(), nullable=False),
        sa.Column("subject", sa.String(), nullable=False),
        sa.Column("detail", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_audit_entry")),
    )
    with op.batch_alter_table("audit_entry", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_audit_entry_subject"), ["subject"], unique=False)

    op.create_table(
        "compact_layout",
        sa.Column("signature", sa.String(), nullable=False),
        sa.Column("layout", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("signature", name=op.f("pk_compact_layout")),
    )
    op.create_table(
        "confirmed_stream",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("stream", sa.String(), nullable=False),
        sa.Column("confirmed", columns.Big(), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_confirmed_stream")),
        sa.UniqueConstraint("stream", name=op.f("uq_confirmed_stream_stream")),
    )
    op.create_table(
        "counter",
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("value", columns.Big(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_counter")),
    )
    op.create_table(
        "customer",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("number", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("street", sa.String(), nullable=False),
        sa.Column("postcode", sa.String(), nullable=False),
        sa.Column("city", sa.String(), nullable=False),
        sa.Column("country", sa.String(), nullable=False),
        sa.Column("email", sa.String(), nullable=True),
        sa.Column("business", sa.Boolean(), nullable=False),
        sa.Column("vat_id", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_customer")),
        sa.UniqueConstraint("number", name=op.f("uq_customer_number")),
    )
    with op.batch_alter_table("customer", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_customer_email"), ["email"], unique=False)

    op.create_table(
        "delivery_point",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("number", sa.String(), nullable=False),
        sa.Column("street", sa.String(), nullable=False),
        sa.Column("postcode", sa.String(), nullable=False),
        sa.Column("city", sa.String(), nullable=False),
        sa.Column("category", sa.String(), nullable=True),
        sa.Column("area_m2", columns.Exact(), nullable=True),
        sa.Column("connected_on", sa.Date(), nullable=True),
        sa.Column("return_limit_c", columns.Exact(), nullable=True),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_delivery_point")),
        sa.UniqueConstraint("number", name=op.f("uq_delivery_point_number")),
    )
    with op.batch_alter_table("delivery_point", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_delivery_point_category"), ["category"], unique=False)

    op.create_table(
        "enrolled_gateway",
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("sealed_secret", sa.String(), nullable=True),
        sa.Column("enrolled_at", columns.Instant(), nullable=False),
        sa.Column("received", columns.Json(), nullable=False),
        sa.Column("list_digests", columns.Json(), nullable=False),
        sa.Column("last_contact", columns.Instant(), nullable=True),
        sa.Column("report_interval_s", sa.Float(), nullable=True),
        sa.Column("version", sa.String(), nullable=True),
        sa.Column("backlog", columns.Big(), nullable=True),
        sa.Column("clock_trusted", sa.Boolean(), nullable=True),
        sa.Column("troubles", columns.Json(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_enrolled_gateway")),
    )
    op.create_table(
        "heard_meter",
        sa.Column("number", sa.String(), nullable=False),
        sa.Column("manufacturer", sa.String(), nullable=False),
        sa.Column("medium", sa.String(), nullable=True),
        sa.Column("link_number", sa.String(), nullable=True),
        sa.Column("encrypted", sa.Boolean(), nullable=False),
        sa.Column("heard_by", sa.String(), nullable=False),
        sa.Column("rssi_dbm", sa.Integer(), nullable=True),
        sa.Column("last_heard", columns.Instant(), nullable=False),
        sa.PrimaryKeyConstraint("number", "manufacturer", name=op.f("pk_heard_meter")),
    )
    op.create_table(
        "index_version",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("series", sa.String(), nullable=False),
        sa.Column("period", sa.String(), nullable=False),
        sa.Column("delivery", sa.String(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("value", columns.Exact(), nullable=False),
        sa.Column("base", sa.Integer(), nullable=False),
        sa.Column("until", sa.Date(), nullable=True),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("entered_at", columns.Instant(), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_index_version")),
        sa.UniqueConstraint(
            "series",
            "period",
            "delivery",
            "base",
            "version",
            name=op.f("uq_index_version_series_period_delivery_base_version"),
        ),
    )
    op.create_table(
        "job",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("run", sa.String(), nullable=False),
        sa.Column("task", sa.String(), nullable=False),
        sa.Column("outcome", sa.String(), nullable=True),
        sa.Column("queued_at", columns.Instant(), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_job")),
    )
    with op.batch_alter_table("job", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_job_run"), ["run"], unique=False)

    op.create_table(
        "kept_findings",
        sa.Column("asked", sa.String(), nullable=False),
        sa.Column("code", sa.String(), nullable=False),
        sa.Column("batch", sa.Integer(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("asked", "code", "batch", name=op.f("pk_kept_findings")),
    )
    op.create_table(
        "kept_report",
        sa.Column("asked", sa.String(), nullable=False),
        sa.Column("on_day", sa.Date(), nullable=False),
        sa.Column("began_at", columns.Instant(), nullable=False),
        sa.Column("ended_at", columns.Instant(), nullable=False),
        sa.Column("last_change", columns.Big(), nullable=False),
        sa.Column("counts", columns.Json(), nullable=False),
        sa.PrimaryKeyConstraint("asked", name=op.f("pk_kept_report")),
    )
    op.create_table(
        "meter",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("number", sa.String(), nullable=False),
        sa.Column("manufacturer", sa.String(), nullable=False),
        sa.Column("medium", sa.String(), nullable=True),
        sa.Column("sealed_key", sa.String(), nullable=True),
        sa.Column("former_keys", columns.Json(), nullable=False),
        sa.Column("gateway", sa.String(), nullable=True),
        sa.Column("bus", sa.String(), nullable=True),
        sa.Column("address", sa.Integer(), nullable=True),
        sa.Column("interval_s", sa.Integer(), nullable=True),
        sa.Column("silence_s", sa.Integer(), nullable=True),
        sa.Column("remote", sa.Boolean(), nullable=False),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.Column("marked", sa.Integer(), nullable=True),
        sa.Column("calibration_extended_until", sa.Date(), nullable=True),
        sa.Column("calibration_reference", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_meter")),
        sa.UniqueConstraint("number", "manufacturer", name=op.f("uq_meter_number_manufacturer")),
    )
    with op.batch_alter_table("meter", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_meter_gateway"), ["gateway"], unique=False)

    op.create_table(
        "network_health",
        sa.Column("substations", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("too_hot", sa.Integer(), nullable=False),
        sa.Column("overloaded", sa.Integer(), nullable=False),
        sa.Column("return_c", columns.Exact(), nullable=True),
        sa.Column("spread_k", columns.Exact(), nullable=True),
        sa.PrimaryKeyConstraint("substations", name=op.f("pk_network_health")),
    )
    op.create_table(
        "outbox",
        sa.Column("sequence", columns.Big(), autoincrement=False, nullable=False),
        sa.Column("topic", sa.String(), nullable=False),
        sa.Column("payload", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("sequence", name=op.f("pk_outbox")),
    )
    op.create_table(
        "set_aside_message",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("gateway", sa.String(), nullable=False),
        sa.Column("time", columns.Instant(), nullable=False),
        sa.Column("topic", sa.String(), nullable=False),
        sa.Column("reason", sa.String(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("beginning", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_set_aside_message")),
    )
    with op.batch_alter_table("set_aside_message", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_set_aside_message_gateway"), ["gateway"], unique=False)

    op.create_table(
        "substation_health",
        sa.Column("return_rank", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("load_rank", sa.Integer(), nullable=False),
        sa.Column("meter", sa.String(), nullable=False),
        sa.Column("delivery_point", sa.String(), nullable=True),
        sa.Column("place", sa.String(), nullable=True),
        sa.Column("volume_m3", columns.Exact(), nullable=False),
        sa.Column("return_c", columns.Exact(), nullable=True),
        sa.Column("spread_k", columns.Exact(), nullable=True),
        sa.Column("limit_c", columns.Exact(), nullable=True),
        sa.Column("peak_kw", columns.Exact(), nullable=True),
        sa.Column("capacity_kw", columns.Exact(), nullable=True),
        sa.PrimaryKeyConstraint("return_rank", name=op.f("pk_substation_health")),
    )
    with op.batch_alter_table("substation_health", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_substation_health_load_rank"), ["load_rank"], unique=False)

    op.create_table(
        "tariff_copy",
        sa.Column("sha256", sa.String(), nullable=False),
        sa.Column("text", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("sha256", name=op.f("pk_tariff_copy")),
    )
    op.create_table(
        "weather_day",
        sa.Column("station", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("mean_c", columns.Exact(), nullable=False),
        sa.PrimaryKeyConstraint("station", "day", name=op.f("pk_weather_day")),
    )
    op.create_table(
        "weather_month",
        sa.Column("station", sa.String(), nullable=False),
        sa.Column("month", sa.String(), nullable=False),
        sa.Column("degree_days", columns.Exact(), nullable=False),
        sa.Column("heating_days", sa.Integer(), nullable=True),
        sa.Column("ten_year_mean", columns.Exact(), nullable=True),
        sa.PrimaryKeyConstraint("station", "month", name=op.f("pk_weather_month")),
    )
    op.create_table(
        "web_user",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("password_hash", sa.String(), nullable=True),
        sa.Column("created_at", columns.Instant(), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_web_user")),
        sa.UniqueConstraint("name", name=op.f("uq_web_user_name")),
    )
    op.create_table(
        "alarm",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("subject", sa.String(), nullable=False),
        sa.Column("meter_pk", columns.Big(), nullable=True),
        sa.Column("detail", sa.String(), nullable=False),
        sa.Column("raised_at", columns.Instant(), nullable=False),
        sa.Column("cleared_at", columns.Instant(), nullable=True),
        sa.ForeignKeyConstraint(["meter_pk"], ["meter.pk"], name=op.f("fk_alarm_meter_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_alarm")),
    )
    with op.batch_alter_table("alarm", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_alarm_meter_pk"), ["meter_pk"], unique=False)
        batch_op.create_index(
            "ix_alarm_open",
            ["kind", "subject"],
            unique=True,
            sqlite_where=sa.text("cleared_at IS NULL"),
            postgresql_where=sa.text("cleared_at IS NULL"),
        )

    op.create_table(
        "contract",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("number", sa.String(), nullable=False),
        sa.Column("customer_pk", columns.Big(), nullable=False),
        sa.Column("delivery_point_pk", columns.Big(), nullable=False),
        sa.Column("tariff", sa.String(), nullable=False),
        sa.Column("start", sa.Date(), nullable=False),
        sa.Column("end", sa.Date(), nullable=True),
        sa.Column("terms", columns.Json(), nullable=False),
        sa.Column("instalment_eur", columns.Exact(), nullable=True),
        sa.Column("invoice_by_email", sa.Boolean(), nullable=False),
        sa.Column("buyer_reference", sa.String(), nullable=True),
        sa.Column("billing_name", sa.String(), nullable=True),
        sa.Column("billing_street", sa.String(), nullable=True),
        sa.Column("billing_postcode", sa.String(), nullable=True),
        sa.Column("billing_city", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["customer_pk"], ["customer.pk"], name=op.f("fk_contract_customer_pk")),
        sa.ForeignKeyConstraint(
            ["delivery_point_pk"], ["delivery_point.pk"], name=op.f("fk_contract_delivery_point_pk")
        ),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_contract")),
        sa.UniqueConstraint("number", "delivery_point_pk", name=op.f("uq_contract_number_delivery_point_pk")),
    )
    with op.batch_alter_table("contract", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_contract_customer_pk"), ["customer_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_contract_delivery_point_pk"), ["delivery_point_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_contract_tariff_start_end"), ["tariff", "start", "end"], unique=False)

    op.create_table(
        "installation",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("meter_pk", columns.Big(), nullable=False),
        sa.Column("delivery_point_pk", columns.Big(), nullable=False),
        sa.Column("purpose", sa.String(), nullable=False),
        sa.Column("fitted", sa.Date(), nullable=False),
        sa.Column("removed", sa.Date(), nullable=True),
        sa.ForeignKeyConstraint(
            ["delivery_point_pk"], ["delivery_point.pk"], name=op.f("fk_installation_delivery_point_pk")
        ),
        sa.ForeignKeyConstraint(["meter_pk"], ["meter.pk"], name=op.f("fk_installation_meter_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_installation")),
    )
    with op.batch_alter_table("installation", schema=None) as batch_op:
        batch_op.create_index("ix_installation_meter", ["meter_pk", "fitted", "removed"], unique=False)
        batch_op.create_index(
            "ix_installation_point", ["delivery_point_pk", "purpose", "fitted", "removed", "meter_pk"], unique=False
        )

    op.create_table(
        "meter_state",
        sa.Column("meter_pk", columns.Big(), nullable=False),
        sa.Column("last_heard", columns.Instant(), nullable=True),
        sa.Column("awaited_since", columns.Instant(), nullable=True),
        sa.Column("heard_by", sa.String(), nullable=True),
        sa.Column("rssi_dbm", sa.Integer(), nullable=True),
        sa.Column("problem", sa.String(), nullable=True),
        sa.Column("problem_detail", sa.String(), nullable=True),
        sa.Column("retries", sa.Integer(), nullable=False),
        sa.Column("read_at", columns.Instant(), nullable=True),
        sa.Column("energy_kwh", columns.Exact(), nullable=True),
        sa.Column("volume_m3", columns.Exact(), nullable=True),
        sa.Column("wraps_at_kwh", columns.Exact(), nullable=True),
        sa.Column("faults", columns.Json(), nullable=False),
        sa.Column("meter_time", columns.WallTime(), nullable=True),
        sa.Column("clock_wrong", sa.Boolean(), nullable=False),
        sa.Column("security", sa.Integer(), nullable=True),
        sa.Column("counter", columns.Big(), nullable=True),
        sa.Column("history_digest", sa.String(), nullable=True),
        sa.Column("unsettled_from", columns.Instant(), nullable=True),
        sa.Column("changes", columns.Big(), nullable=False),
        sa.Column("watch_until", columns.Instant(), nullable=True),
        sa.Column("settle_at", columns.Instant(), nullable=True),
        sa.Column("settled_under", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["meter_pk"], ["meter.pk"], name=op.f("fk_meter_state_meter_pk")),
        sa.PrimaryKeyConstraint("meter_pk", name=op.f("pk_meter_state")),
        postgresql_with={"fillfactor": 50},
    )
    with op.batch_alter_table("meter_state", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_meter_state_settle_at"), ["settle_at"], unique=False)
        batch_op.create_index(batch_op.f("ix_meter_state_unsettled_from"), ["unsettled_from"], unique=False)

    op.create_table(
        "month_review",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("meter_pk", columns.Big(), nullable=False),
        sa.Column("month", sa.String(), nullable=False),
        sa.Column("accepted", sa.Boolean(), nullable=False),
        sa.Column("value", columns.Exact(), nullable=True),
        sa.Column("consumption", columns.Exact(), nullable=True),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("decided_at", columns.Instant(), nullable=False),
        sa.ForeignKeyConstraint(["meter_pk"], ["meter.pk"], name=op.f("fk_month_review_meter_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_month_review")),
    )
    with op.batch_alter_table("month_review", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_month_review_meter_pk"), ["meter_pk"], unique=False)

    op.create_table(
        "month_value",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("meter_pk", columns.Big(), nullable=False),
        sa.Column("month", sa.String(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("current", sa.Boolean(), nullable=False),
        sa.Column("energy_kwh", columns.Exact(), nullable=True),
        sa.Column("consumption_kwh", columns.Exact(), nullable=True),
        sa.Column("cooling_energy_kwh", columns.Exact(), nullable=True),
        sa.Column("cooling_consumption_kwh", columns.Exact(), nullable=True),
        sa.Column("volume_m3", columns.Exact(), nullable=True),
        sa.Column("consumption_m3", columns.Exact(), nullable=True),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("estimated", sa.Boolean(), nullable=False),
        sa.Column("held", sa.String(), nullable=True),
        sa.Column("held_value", columns.Exact(), nullable=True),
        sa.Column("basis", sa.String(), nullable=False),
        sa.Column("sequence", columns.Big(), nullable=True),
        sa.Column("fixed_at", columns.Instant(), nullable=False),
        sa.ForeignKeyConstraint(["meter_pk"], ["meter.pk"], name=op.f("fk_month_value_meter_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_month_value")),
        sa.UniqueConstraint("meter_pk", "month", "revision", name=op.f("uq_month_value_meter_pk_month_revision")),
    )
    with op.batch_alter_table("month_value", schema=None) as batch_op:
        batch_op.create_index(
            "ix_month_value_held",
            ["held"],
            unique=False,
            sqlite_where=sa.text("held IS NOT NULL"),
            postgresql_where=sa.text("held IS NOT NULL"),
        )
        batch_op.create_index("ix_month_value_month", ["month", "source", "held", "current", "meter_pk"], unique=False)

    op.create_table(
        "portal_key",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("customer_pk", columns.Big(), nullable=False),
        sa.Column("purpose", sa.String(), nullable=False),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("email", sa.String(), nullable=True),
        sa.Column("issued_at", columns.Instant(), nullable=False),
        sa.Column("expires_at", columns.Instant(), nullable=False),
        sa.ForeignKeyConstraint(
            ["customer_pk"], ["customer.pk"], name=op.f("fk_portal_key_customer_pk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_portal_key")),
        sa.UniqueConstraint("digest", name=op.f("uq_portal_key_digest")),
    )
    with op.batch_alter_table("portal_key", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_portal_key_customer_pk"), ["customer_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_portal_key_expires_at"), ["expires_at"], unique=False)

    op.create_table(
        "reading",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("meter_pk", columns.Big(), nullable=False),
        sa.Column("time", columns.Instant(), nullable=False),
        sa.Column("uid", sa.String(), nullable=False),
        sa.Column("origin", sa.String(), nullable=False),
        sa.Column("corrects", sa.String(), nullable=True),
        sa.Column("held", sa.String(), nullable=True),
        sa.Column("untrusted_boot", sa.String(), nullable=True),
        sa.Column("uptime_s", sa.Float(), nullable=True),
        sa.Column("gateway", sa.String(), nullable=True),
        sa.Column("sequence", columns.Big(), nullable=True),
        sa.Column("telegram", sa.LargeBinary(), nullable=True),
        sa.Column("rssi_dbm", sa.Integer(), nullable=True),
        sa.Column("energy_kwh", columns.Exact(), nullable=True),
        sa.Column("cooling_energy_kwh", columns.Exact(), nullable=True),
        sa.Column("volume_m3", columns.Exact(), nullable=True),
        sa.Column("power_kw", columns.Exact(), nullable=True),
        sa.Column("flow_m3h", columns.Exact(), nullable=True),
        sa.Column("flow_temperature_c", columns.Exact(), nullable=True),
        sa.Column("return_temperature_c", columns.Exact(), nullable=True),
        sa.Column("meter_time", columns.WallTime(), nullable=True),
        sa.Column("clock_wrong", sa.Boolean(), nullable=False),
        sa.Column("faults", columns.Json(), nullable=False),
        sa.Column("history", columns.Json(), nullable=False),
        sa.ForeignKeyConstraint(["meter_pk"], ["meter.pk"], name=op.f("fk_reading_meter_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_reading")),
        sa.UniqueConstraint("meter_pk", "time", "uid", name=op.f("uq_reading_meter_pk_time_uid")),
    )
    with op.batch_alter_table("reading", schema=None) as batch_op:
        batch_op.create_index(
            "ix_reading_corrects",
            ["corrects"],
            unique=False,
            sqlite_where=sa.text("corrects IS NOT NULL"),
            postgresql_where=sa.text("corrects IS NOT NULL"),
        )
        batch_op.create_index(
            "ix_reading_faulty",
            ["meter_pk", "time"],
            unique=False,
            sqlite_where=sa.text("faults != '[]'"),
            postgresql_where=sa.text("faults != '[]'"),
        )
        batch_op.create_index(
            "ix_reading_held",
            ["meter_pk", "held"],
            unique=False,
            sqlite_where=sa.text("held IS NOT NULL"),
            postgresql_where=sa.text("held IS NOT NULL"),
        )
        batch_op.create_index(
            "ix_reading_sequence",
            ["sequence"],
            unique=False,
            sqlite_where=sa.text("gateway IS NULL"),
            postgresql_where=sa.text("gateway IS NULL"),
        )
        batch_op.create_index(
            "ix_reading_untrusted_boot",
            ["untrusted_boot"],
            unique=False,
            sqlite_where=sa.text("untrusted_boot IS NOT NULL"),
            postgresql_where=sa.text("untrusted_boot IS NOT NULL"),
        )

    op.create_table(
        "refused_telegram",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("meter_pk", columns.Big(), nullable=True),
        sa.Column("time", columns.Instant(), nullable=False),
        sa.Column("heard_by", sa.String(), nullable=False),
        sa.Column("problem", sa.String(), nullable=False),
        sa.Column("detail", sa.String(), nullable=False),
        sa.Column("telegram", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["meter_pk"], ["meter.pk"], name=op.f("fk_refused_telegram_meter_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_refused_telegram")),
    )
    with op.batch_alter_table("refused_telegram", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_refused_telegram_meter_pk"), ["meter_pk"], unique=False)

    op.create_table(
        "web_ticket",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("purpose", sa.String(), nullable=False),
        sa.Column("user_pk", columns.Big(), nullable=True),
        sa.Column("expires_at", columns.Instant(), nullable=True),
        sa.ForeignKeyConstraint(["user_pk"], ["web_user.pk"], name=op.f("fk_web_ticket_user_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_web_ticket")),
        sa.UniqueConstraint("digest", name=op.f("uq_web_ticket_digest")),
    )
    with op.batch_alter_table("web_ticket", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_web_ticket_user_pk"), ["user_pk"], unique=False)

    op.create_table(
        "capacity",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("contract_pk", columns.Big(), nullable=False),
        sa.Column("start", sa.Date(), nullable=False),
        sa.Column("capacity_kw", columns.Exact(), nullable=False),
        sa.ForeignKeyConstraint(["contract_pk"], ["contract.pk"], name=op.f("fk_capacity_contract_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_capacity")),
        sa.UniqueConstraint("contract_pk", "start", name=op.f("uq_capacity_contract_pk_start")),
    )
    op.create_table(
        "charge",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("contract_pk", columns.Big(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("fee", sa.String(), nullable=True),
        sa.Column("net_eur", columns.Exact(), nullable=True),
        sa.Column("water_m3", columns.Exact(), nullable=True),
        sa.Column("note", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["contract_pk"], ["contract.pk"], name=op.f("fk_charge_contract_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_charge")),
    )
    with op.batch_alter_table("charge", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_charge_contract_pk"), ["contract_pk"], unique=False)

    op.create_table(
        "document",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("contract_pk", columns.Big(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("path", sa.String(), nullable=False),
        sa.Column("sha256", sa.String(), nullable=False),
        sa.Column("issued_at", columns.Instant(), nullable=False),
        sa.Column("summary", columns.Json(), nullable=False),
        sa.Column("metered", columns.Json(), nullable=True),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("replaces_pk", columns.Big(), nullable=True),
        sa.Column("superseded", sa.Boolean(), nullable=False),
        sa.Column("mailed", sa.Boolean(), nullable=False),
        sa.Column("needs_correction", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["contract_pk"], ["contract.pk"], name=op.f("fk_document_contract_pk")),
        sa.ForeignKeyConstraint(["replaces_pk"], ["document.pk"], name=op.f("fk_document_replaces_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_document")),
        sa.UniqueConstraint("path", name=op.f("uq_document_path")),
    )
    with op.batch_alter_table("document", schema=None) as batch_op:
        batch_op.create_index("ix_document_contract", ["contract_pk", "kind", "last_day", "revision"], unique=False)
        batch_op.create_index(
            "ix_document_day", ["last_day", "kind", "contract_pk", "superseded", "mailed"], unique=False
        )
        batch_op.create_index(batch_op.f("ix_document_needs_correction"), ["needs_correction"], unique=False)
        batch_op.create_index(batch_op.f("ix_document_replaces_pk"), ["replaces_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_document_sha256"), ["sha256"], unique=False)
        batch_op.create_index(
            "ix_document_unmailed",
            ["pk", "kind", "last_day", "contract_pk", "mailed", "superseded"],
            unique=False,
            sqlite_where=sa.text("mailed = 0 AND superseded = 0"),
            postgresql_where=sa.text("NOT mailed AND NOT superseded"),
        )

    op.create_table(
        "due_date_value",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("meter_pk", columns.Big(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("reading_pk", columns.Big(), nullable=False),
        sa.Column("energy_kwh", columns.Exact(), nullable=True),
        sa.Column("cooling_energy_kwh", columns.Exact(), nullable=True),
        sa.Column("volume_m3", columns.Exact(), nullable=True),
        sa.Column("doubt", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["meter_pk"], ["meter.pk"], name=op.f("fk_due_date_value_meter_pk")),
        sa.ForeignKeyConstraint(["reading_pk"], ["reading.pk"], name=op.f("fk_due_date_value_reading_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_due_date_value")),
        sa.UniqueConstraint("meter_pk", "day", "digest", name=op.f("uq_due_date_value_meter_pk_day_digest")),
    )
    with op.batch_alter_table("due_date_value", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_due_date_value_reading_pk"), ["reading_pk"], unique=False)

    op.create_table(
        "month_evidence",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("month_value_pk", columns.Big(), nullable=False),
        sa.Column("reading_pk", columns.Big(), nullable=False),
        sa.ForeignKeyConstraint(["month_value_pk"], ["month_value.pk"], name=op.f("fk_month_evidence_month_value_pk")),
        sa.ForeignKeyConstraint(["reading_pk"], ["reading.pk"], name=op.f("fk_month_evidence_reading_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_month_evidence")),
    )
    with op.batch_alter_table("month_evidence", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_month_evidence_month_value_pk"), ["month_value_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_month_evidence_reading_pk"), ["reading_pk"], unique=False)

    op.create_table(
        "month_problem",
        sa.Column("contract_pk", columns.Big(), nullable=False),
        sa.Column("month", sa.String(), nullable=False),
        sa.Column("code", sa.String(), nullable=False),
        sa.Column("detail", sa.String(), nullable=False),
        sa.Column("since", columns.Instant(), nullable=False),
        sa.ForeignKeyConstraint(
            ["contract_pk"], ["contract.pk"], name=op.f("fk_month_problem_contract_pk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("contract_pk", "month", name=op.f("pk_month_problem")),
    )
    op.create_table(
        "payment",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("contract_pk", columns.Big(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("gross_eur", columns.Exact(), nullable=False),
        sa.Column("vat_percent", columns.Exact(), nullable=False),
        sa.Column("reference", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["contract_pk"], ["contract.pk"], name=op.f("fk_payment_contract_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_payment")),
    )
    with op.batch_alter_table("payment", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_payment_contract_pk"), ["contract_pk"], unique=False)

    op.create_table(
        "invoice",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("number", sa.String(), nullable=False),
        sa.Column("contract_pk", columns.Big(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("document_pk", columns.Big(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("issued_on", sa.Date(), nullable=False),
        sa.Column("due_on", sa.Date(), nullable=False),
        sa.Column("final", sa.Boolean(), nullable=False),
        sa.Column("energy_kwh", columns.Exact(), nullable=False),
        sa.Column("net_eur", columns.Exact(), nullable=False),
        sa.Column("gross_eur", columns.Exact(), nullable=False),
        sa.Column("due_eur", columns.Exact(), nullable=False),
        sa.Column("instalment_eur", columns.Exact(), nullable=True),
        sa.Column("cancels_pk", columns.Big(), nullable=True),
        sa.Column("replaces_pk", columns.Big(), nullable=True),
        sa.ForeignKeyConstraint(["cancels_pk"], ["invoice.pk"], name=op.f("fk_invoice_cancels_pk")),
        sa.ForeignKeyConstraint(["contract_pk"], ["contract.pk"], name=op.f("fk_invoice_contract_pk")),
        sa.ForeignKeyConstraint(["document_pk"], ["document.pk"], name=op.f("fk_invoice_document_pk")),
        sa.ForeignKeyConstraint(["replaces_pk"], ["invoice.pk"], name=op.f("fk_invoice_replaces_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_invoice")),
        sa.UniqueConstraint("cancels_pk", name=op.f("uq_invoice_cancels_pk")),
        sa.UniqueConstraint("contract_pk", "position", name=op.f("uq_invoice_contract_pk_position")),
        sa.UniqueConstraint("document_pk", name=op.f("uq_invoice_document_pk")),
        sa.UniqueConstraint("number", name=op.f("uq_invoice_number")),
        sa.UniqueConstraint("replaces_pk", name=op.f("uq_invoice_replaces_pk")),
    )
    with op.batch_alter_table("invoice", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_invoice_contract_pk_last_day"), ["contract_pk", "last_day"], unique=False)
        batch_op.create_index(batch_op.f("ix_invoice_last_day"), ["last_day"], unique=False)

    op.create_table(
        "mail",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("recipient", sa.String(), nullable=False),
        sa.Column("subject", sa.String(), nullable=False),
        sa.Column("body", sa.String(), nullable=False),
        sa.Column("secret_until", columns.Instant(), nullable=True),
        sa.Column("document_pk", columns.Big(), nullable=True),
        sa.Column("queued_at", columns.Instant(), nullable=False),
        sa.Column("next_try", columns.Instant(), nullable=True),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("sent_at", columns.Instant(), nullable=True),
        sa.Column("answer", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["document_pk"], ["document.pk"], name=op.f("fk_mail_document_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_mail")),
    )
    with op.batch_alter_table("mail", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_mail_document_pk"), ["document_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_mail_next_try"), ["next_try"], unique=False)
        batch_op.create_index(batch_op.f("ix_mail_recipient"), ["recipient"], unique=False)
        batch_op.create_index(
            "ix_mail_unsent",
            ["next_try", "sent_at", "document_pk"],
            unique=False,
            sqlite_where=sa.text("sent_at IS NULL"),
            postgresql_where=sa.text("sent_at IS NULL"),
        )

    op.create_table(
        "invoice_evidence",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("invoice_pk", columns.Big(), nullable=False),
        sa.Column("reading_pk", columns.Big(), nullable=False),
        sa.ForeignKeyConstraint(["invoice_pk"], ["invoice.pk"], name=op.f("fk_invoice_evidence_invoice_pk")),
        sa.ForeignKeyConstraint(["reading_pk"], ["reading.pk"], name=op.f("fk_invoice_evidence_reading_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_invoice_evidence")),
    )
    with op.batch_alter_table("invoice_evidence", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_invoice_evidence_invoice_pk"), ["invoice_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_invoice_evidence_reading_pk"), ["reading_pk"], unique=False)

    op.create_table(
        "invoice_item",
        sa.Column("pk", columns.Big(), nullable=False),
        sa.Column("invoice_pk", columns.Big(), nullable=False),
        sa.Column("payment_pk", columns.Big(), nullable=True),
        sa.Column("charge_pk", columns.Big(), nullable=True),
        sa.ForeignKeyConstraint(["charge_pk"], ["charge.pk"], name=op.f("fk_invoice_item_charge_pk")),
        sa.ForeignKeyConstraint(["invoice_pk"], ["invoice.pk"], name=op.f("fk_invoice_item_invoice_pk")),
        sa.ForeignKeyConstraint(["payment_pk"], ["payment.pk"], name=op.f("fk_invoice_item_payment_pk")),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_invoice_item")),
    )
    with op.batch_alter_table("invoice_item", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_invoice_item_charge_pk"), ["charge_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_invoice_item_invoice_pk"), ["invoice_pk"], unique=False)
        batch_op.create_index(batch_op.f("ix_invoice_item_payment_pk"), ["payment_pk"], unique=False)

    op.create_table(
        "invoice_record",
        sa.Column("invoice_pk", columns.Big(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["invoice_pk"], ["invoice.pk"], name=op.f("fk_invoice_record_invoice_pk")),
        sa.PrimaryKeyConstraint("invoice_pk", name=op.f("pk_invoice_record")),
    )
