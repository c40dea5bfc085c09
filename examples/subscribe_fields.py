"""Rebuilds each product from its pieces on Kafka, as an xarray Dataset.

    python subscribe_fields.py localhost:9092 rainmerge.fields    # or rainmerge.ensembles

Needs confluent-kafka, scipy and xarray.
"""

import io
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, cast

import xarray as xr
from confluent_kafka import Consumer


def products(brokers: str, topic: str) -> Iterator[tuple[str, xr.Dataset]]:
    consumer = Consumer({"bootstrap.servers": brokers, "group.id": f"example-{topic}", "auto.offset.reset": "earliest"})
    consumer.subscribe([topic])
    # By piece number, since delivery is at least once.
    pieces: dict[str, dict[bytes, xr.Dataset]] = defaultdict(dict)
    try:
        while True:
            message: Any = consumer.poll(1)
            if message is None or message.error():
                continue
            headers = dict(message.headers())
            product = headers["product"].decode()
            pieces[product][headers["piece"]] = xr.load_dataset(io.BytesIO(message.value()), engine="scipy")
            if len(pieces[product]) == int(headers["pieces"]):
                parts = list(pieces.pop(product).values())
                whole = xr.combine_by_coords(parts, data_vars="minimal", coords="minimal", compat="override")
                yield product, cast(xr.Dataset, whole)
    finally:
        consumer.close()


if __name__ == "__main__":
    for name, dataset in products(sys.argv[1], sys.argv[2]):
        print(name, dataset, sep="\n", flush=True)
