"""The outbox, and its delivery by MQTT and DataLink."""
