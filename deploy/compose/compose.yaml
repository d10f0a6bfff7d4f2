# Run ./prepare.sh first. Only the broker's TLS port is open to other machines.
x-always: &always
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  spanlife:
    <<: *always
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    cap_drop: [ALL]
    stop_grace_period: 90s
    depends_on: [mosquitto, influxdb]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run prepare.sh}
      INFLUXDB_TOKEN: ${INFLUXDB_TOKEN:?run prepare.sh}
    ports: ["127.0.0.1:8750:8750"]
    volumes:
      - ./local/site:/etc/spanlife:ro
      # It holds the archive too. An [archive] folder elsewhere needs a mount that uid 8750 owns.
      - ledger:/var/lib/spanlife

  mosquitto:
    <<: *always
    image: eclipse-mosquitto:2.0
    entrypoint: [sh, /start.sh]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run prepare.sh}
    ports: ["8883:8883"]
    volumes:
      - ./start-mosquitto.sh:/start.sh:ro
      - ../mosquitto:/deploy:ro
      - ./local/broker:/local:ro
      - logins:/etc/mosquitto/spanlife
      - queue:/mosquitto/data

  influxdb:
    <<: *always
    image: influxdb:2.7
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: spanlife
      DOCKER_INFLUXDB_INIT_BUCKET: bridges
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?run prepare.sh}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUXDB_TOKEN:?run prepare.sh}
      INFLUXDB_READER_PASSWORD: ${INFLUXDB_READER_PASSWORD:?run prepare.sh}
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - ./influxdb-reader.sh:/docker-entrypoint-initdb.d/reader.sh:ro
      - influxdb:/var/lib/influxdb2
      - influxdb-settings:/etc/influxdb2

  grafana:
    <<: *always
    image: grafana/grafana:12.3.1
    cap_drop: [ALL]
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run prepare.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUXDB_READER_PASSWORD: ${INFLUXDB_READER_PASSWORD:?run prepare.sh}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/spanlife.yaml:ro
      - ../grafana/provider.yaml:/etc/grafana/provisioning/dashboards/spanlife.yaml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/spanlife.json:ro
      - grafana:/var/lib/grafana

volumes:
  ledger:
  logins:
  queue:
  influxdb:
  influxdb-settings:
  grafana:
