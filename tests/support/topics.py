"""One test's own Kafka topics, through an independent client."""

import json
import uuid

from confluent_kafka import OFFSET_BEGINNING, Consumer, ConsumerGroupState, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from .servers import wait_for


class Topics:
    def __init__(self, brokers, folder):
        self.brokers, self.prefix = brokers, f"test-{uuid.uuid4().hex[:8]}"
        self.settings = f'[kafka]\nbrokers = "{brokers}"\ngroup = "{self.prefix}"\ntopic_prefix = "{self.prefix}"\n'
        self.settings += 'properties."heartbeat.interval.ms" = "500"\n'
        # For a service that is killed. noida-db never drops a dead member, but lets its successor take its place.
        self.as_fixed_member = self.settings + 'properties."group.instance.id" = "only"\n'
        self.config = folder / "kafka.toml"
        self.config.write_text(self.settings)

    def send(self, topic, *values, domain=None):
        producer = Producer({"bootstrap.servers": self.brokers})
        for value in values:
            producer.produce(f"{self.prefix}.{topic}", value, headers={"domain": domain} if domain else None)
        assert producer.flush(60) == 0

    def wait_for_members(self, count):
        """Waits until the groups of radar and gauges have shared their partitions among so many replicas.

        Call it before the next replica starts: if one joins just as a new group's first round ends, noida-db answers
        neither member.
        """
        admin = AdminClient({"bootstrap.servers": self.brokers, "log_level": 3})
        names = [f"{self.prefix}.radar", f"{self.prefix}.gauges"]

        def is_settled():
            groups = [answer.result(60) for answer in admin.describe_consumer_groups(names).values()]
            return all(group.state == ConsumerGroupState.STABLE and len(group.members) == count for group in groups)

        wait_for(is_settled, f"groups of {count}")

    def announced(self, ids):
        """Waits until these products have been announced, and returns the ids of all events."""

        def heard(messages):
            return [json.loads(value)["id"] for _, value in messages]

        return heard(self.read("products", lambda messages: set(ids) <= set(heard(messages))))

    def read(self, topic, until):
        """The (headers, value) of each message from the start, once `until` holds for them."""
        consumer = Consumer({"bootstrap.servers": self.brokers, "group.id": "tests", "enable.auto.commit": False})
        consumer.assign([TopicPartition(f"{self.prefix}.{topic}", 0, OFFSET_BEGINNING)])
        messages = []

        def enough():
            batch = [message for message in consumer.consume(500, 0.1) if not message.error()]
            messages.extend(({k: v.decode() for k, v in m.headers() or []}, m.value()) for m in batch)
            return messages and until(messages)

        try:
            wait_for(enough, f"the {topic} topic")
        finally:
            consumer.close()
        return messages
