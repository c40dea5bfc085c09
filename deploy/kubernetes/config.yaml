apiVersion: v1
kind: ConfigMap
metadata:
  name: rainmerge
data:
  rainmerge.toml: |
    public_url = "https://rain.example.org"
    object_store = "s3://rainmerge/production"

    [kafka]
    brokers = "kafka:9092"
    partitions = 4

    [retention]
    inputs = "30d"
    members = "7d"
    products = "1y"
    rejected = "30d"

    [domains.default]
    step = "1h"
