"""Turns one catchment's rain members from the `catchments` topic into a flow ensemble.

    python flow_ensemble.py --brokers localhost:9092 --catchment Lune --area 194 --out flow.csv

The file is rewritten whenever a step or a revision arrives. With --observed, a CSV of `time` and
`flow` in m³/s, the model is first calibrated on the estimate. Needs confluent-kafka, numpy and pandas.
"""

import argparse
import json
from typing import Any

import numpy as np
import pandas as pd
import pdm
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--brokers", required=True)
    parser.add_argument("--topic", default="rainmerge.catchments")
    parser.add_argument("--domain", default="default")
    parser.add_argument("--catchment", required=True)
    parser.add_argument("--area", type=float, required=True, help="in km²")
    parser.add_argument("--parameters", choices=pdm.CALIBRATED, default="lune")
    parser.add_argument("--evaporation", type=float, default=0.05, help="potential, in mm/h")
    parser.add_argument("--observed", help="calibrate on this file")
    parser.add_argument("--shuffles", type=int, default=20, help="the calibration's length")
    parser.add_argument("--steps", type=int, help="wait for this many steps, run once and stop")
    parser.add_argument("--out", required=True)
    return parser.parse_args()


def rain_table(steps: dict[str, dict[str, Any]]) -> tuple[pd.DataFrame, float]:
    """The estimate and the members since the last gap, which a model must not take for a dry spell."""
    rows = {pd.Timestamp(time): [step["mean_mm"], *step["members_mm"]] for time, step in steps.items()}
    time, step = next(iter(steps.items()))
    length = pd.Timestamp(time) - pd.Timestamp(step["start"])
    table = pd.DataFrame(rows.values(), list(rows), dtype=float).sort_index().asfreq(length)
    gaps = table.index[table.isna().any(axis=1)]
    return table[table.index > gaps[-1]] if len(gaps) else table, length / pd.Timedelta(hours=1)


def nash_sutcliffe(flows: pdm.Array, observed: pdm.Array) -> pdm.Array:
    known = np.isfinite(observed)
    return np.asarray(1 - ((flows[known] - observed[known, None]) ** 2).mean(0) / observed[known].var())


def run(rain: pd.DataFrame, hours: float, arguments: argparse.Namespace) -> None:
    def simulate(rain_mm: pdm.Array, parameters: pdm.Array) -> pdm.Array:
        return pdm.flow_m3s(rain_mm, parameters, arguments.area, hours, arguments.evaporation)

    parameters = np.array(pdm.CALIBRATED[arguments.parameters])
    if arguments.observed:
        table = pd.read_csv(arguments.observed)
        observed = table.flow.set_axis(pd.to_datetime(table.time, utc=True)).reindex(rain.index).to_numpy()
        parameters = pdm.shuffled_complex_evolution(
            lambda sets: -nash_sutcliffe(simulate(rain.to_numpy()[:, :1], sets), observed), arguments.shuffles
        )
    flows = simulate(rain.to_numpy(), parameters)
    names = ["estimate", *(f"member_{k}" for k in range(flows.shape[1] - 1))]
    pd.DataFrame(flows, rain.index.rename("time"), names).to_csv(arguments.out)
    if arguments.observed:
        members, known = flows[:, 1:] if flows.shape[1] > 1 else flows, np.isfinite(observed)
        inside = (members.min(1) <= observed) & (observed <= members.max(1))
        scores = {"nse": nash_sutcliffe(flows, observed)[0], "goodness_of_fit": inside[known].mean()}
        print(json.dumps(scores | dict(zip(pdm.Parameters._fields, parameters, strict=True))), flush=True)


def main() -> None:
    arguments = parse_arguments()
    consumer = Consumer({"bootstrap.servers": arguments.brokers, "group.id": "flow", "enable.auto.commit": False})
    # The model needs its whole history, so it always reads from the start.
    partitions = consumer.list_topics(arguments.topic, timeout=30).topics[arguments.topic].partitions
    consumer.assign([TopicPartition(arguments.topic, partition, OFFSET_BEGINNING) for partition in partitions])
    steps: dict[str, dict[str, Any]] = {}
    while True:
        changed = False
        for message in consumer.consume(10_000, 0.5):
            value = json.loads(message.value() or "{}") if not message.error() else {}
            for rain in value["catchments"] if value.get("domain") == arguments.domain else []:
                # Messages may repeat, and a later revision replaces an earlier one.
                is_newer = value["revision"] > steps.get(value["time"], {}).get("revision", 0)
                if rain["name"] == arguments.catchment and is_newer:
                    steps[value["time"]], changed = rain | {key: value[key] for key in ("start", "revision")}, True
        if changed and len(steps) >= (arguments.steps or 1):
            table, hours = rain_table(steps)
            if len(table):
                run(table, hours, arguments)
            if arguments.steps:
                return consumer.close()


if __name__ == "__main__":
    main()
