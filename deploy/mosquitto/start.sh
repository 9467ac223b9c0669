#!/bin/sh
# Starts Mosquitto with two users, whose passwords come from the environment. Only rtpol may publish.
set -eu
umask 077

: >/tmp/passwords
mosquitto_passwd -b /tmp/passwords rtpol "$RTPOL_MQTT_PASSWORD"
mosquitto_passwd -b /tmp/passwords reader "$READER_MQTT_PASSWORD"

cat >/tmp/acl <<END
user rtpol
topic readwrite rtpol/#

user reader
topic read rtpol/#
END

exec mosquitto -c /mosquitto/config/mosquitto.conf
