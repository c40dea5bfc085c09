global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files: [alerts.yml]

scrape_configs:
  - job_name: rainmerge
    authorization:
      credentials_file: /run/secrets/read-token
    static_configs:
      - targets: ["rainmerge:8080"]
