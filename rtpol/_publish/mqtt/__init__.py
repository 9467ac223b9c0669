"""MQTT: a connection, delivery from an outbox, and the proof that the broker passes messages on."""

from rtpol._publish.mqtt.client import connect
from rtpol._publish.mqtt.delivery import MqttDelivery, Presence, TopicSubscription
from rtpol._publish.mqtt.round_trip import round_trip

__all__ = ["MqttDelivery", "Presence", "TopicSubscription", "connect", "round_trip"]
