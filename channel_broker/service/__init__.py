"""The channel broker as a service: messages, membership, the journal and MQTT."""
