"""Payloads, the outbox, and their delivery by MQTT and DataLink."""
