"""RabbitMQ, which a cluster's workers read over AMQP. Importing this needs the `cluster` extra.

Loggers publish MQTT, which RabbitMQ routes by topic to one quorum queue for each partition. Every
worker subscribes to every queue, and the broker delivers each queue to one of them.
"""

import logging

# It logs a trace for each failed connection. The cause is reported once, by whoever asked.
logging.getLogger("pika").setLevel(logging.CRITICAL)
