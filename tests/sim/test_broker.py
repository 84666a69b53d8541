"""The embedded broker, seen from a plain paho client."""

import queue
import socket

import paho.mqtt.client as mqtt
import pytest

from sim.broker import EmbeddedBroker


def test_a_client_is_dropped_by_a_stop_and_served_again_on_the_same_port():
    events = queue.Queue()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "listener")
    client.on_connect = lambda *_: client.subscribe("street/+", qos=1)
    client.on_subscribe = lambda *_: client.publish("street/a", b"hello", qos=1)
    client.on_message = lambda _client, _data, message: events.put(message.payload)
    client.on_disconnect = lambda *_: events.put("dropped")
    client.reconnect_delay_set(0.05, 0.1)
    with EmbeddedBroker() as broker:
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        try:
            assert events.get(timeout=10) == b"hello"
            broker.stop()
            assert events.get(timeout=10) == "dropped"
            broker.start()
            while (event := events.get(timeout=10)) == "dropped":
                pass
            assert event == b"hello"
        finally:
            client.disconnect()
            client.loop_stop()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", broker.port))


def test_a_taken_port_is_an_error():
    with EmbeddedBroker() as first, pytest.raises(OSError, match="in use"):
        EmbeddedBroker(first.port).start()
