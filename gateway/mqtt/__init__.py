"""Publishing over MQTT: from the outbox, to a broker of the operator's or the embedded one."""
