# `docker compose up`, then open http://localhost:8080.
# docs/operating/containers.md lists the variables.
#
# The services can start in any order. `depends_on` is there for the stop, which it orders as
# nodes, channel broker, monitor, MQTT server: that is what finishes off a run's results.
#
# To see what the stack writes, read `write_bytes` in /proc/PID/io twice, for each container and for
# dockerd, and add up the differences. The first epochs write most, since they change plans most.
name: fairband

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  logging:
    driver: json-file
    options: {max-size: 2m, max-file: "3"}

x-health: &health
  interval: 30s  # the engine may write to its disk for each check
  timeout: 5s
  retries: 2
  start_period: 60s

x-service: &service
  <<: *confined
  image: fairband:${COMPOSE_PROJECT_NAME:-fairband}
  pull_policy: never
  tmpfs: [/tmp]
  # While `mqtt` is down, a look-up of that name must fail soon, and must not find another host.
  dns: 127.0.0.1
  dns_opt: ["timeout:1", "attempts:1"]
  healthcheck:
    <<: *health
    # An open connection to port 1883. The server closes it once a service's keepalives stop.
    test: [CMD, grep, -qs, ":075B 01 ", /proc/net/tcp, /proc/net/tcp6]

# Root only until deploy/entrypoint.sh has switched to the owner of the results folder.
x-results-writer: &results-writer
  <<: *service
  user: "0:0"
  cap_add: [SETUID, SETGID, SETPCAP]
  # Under SELinux the alternative is to relabel the user's own folders.
  security_opt: [no-new-privileges:true, label:disable]
  stop_grace_period: 30s

x-results: &results
  type: bind
  source: ${FAIRBAND_RESULTS:-./results}
  target: /results
  bind: {create_host_path: false}

x-mqtt: &mqtt
  FAIRBAND_MQTT: mqtt://mqtt:1883
  FAIRBAND_WAIT: ${FAIRBAND_WAIT:-600}
  FAIRBAND_COMPOSE_RESULTS: ${FAIRBAND_RESULTS:-./results}  # see fairband/cli/deployment.py

services:
  mqtt:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: mosquitto
    # Written here, because the server's user may not be able to read a file of the checkout.
    command:
      - sh
      - -ec
      - |
        cat >/tmp/mosquitto.conf <<END
        listener 1883
        allow_anonymous true
        set_tcp_nodelay true
        max_queued_messages 10000
        connection_messages false
        END
        exec mosquitto -c /tmp/mosquitto.conf
    tmpfs: [/tmp, /mosquitto/data, /mosquitto/log]  # or the image leaves two volumes behind
    ports: ["127.0.0.1:${FAIRBAND_MQTT_PORT:-1883}:1883"]
    restart: on-failure
    healthcheck:
      <<: *health
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -q, "1", -t, health, -n]

  monitor:
    <<: *results-writer
    build: .  # for all three services
    command: [monitor, --dashboard]
    environment:
      <<: *mqtt
      FAIRBAND_RUNS: /results
      FAIRBAND_DASHBOARD_HOST: 0.0.0.0
      # This lets the page steer without a token. Remove it if you publish the port to other hosts.
      FAIRBAND_DASHBOARD_PRIVATE: "1"
      FAIRBAND_DASHBOARD_TOKEN: ${FAIRBAND_DASHBOARD_TOKEN:-}
    volumes: [*results]
    ports: ["127.0.0.1:${FAIRBAND_DASHBOARD_PORT:-8080}:8080"]
    depends_on: [mqtt]
    healthcheck:
      <<: *health
      test:
        - CMD
        - bash
        - -c
        - >-
          exec 3<>/dev/tcp/127.0.0.1/8080
          && printf 'GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n' >&3
          && head -n 1 <&3 | grep ' 200 '

  channel-broker:
    <<: *results-writer
    command: [broker]
    environment:
      <<: *mqtt
      FAIRBAND_RUNS: /results
      FAIRBAND_SCENARIO: ${FAIRBAND_SCENARIO:-live}
      FAIRBAND_POLICY: ${FAIRBAND_POLICY:-}
      FAIRBAND_SLOTS: ${FAIRBAND_SLOTS:-}
      FAIRBAND_SEED: ${FAIRBAND_SEED:-}
      FAIRBAND_SET: ${FAIRBAND_SET:-}
    volumes:
      - *results
      # FILE/.. is shortened to the file's folder, and a bare name to this one. For an absolute
      # path the engine does that, and only with create_host_path.
      - type: bind
        source: ${FAIRBAND_SCENARIO:-live}/..
        target: /scenario
        read_only: true
        bind: {create_host_path: true}
      # That way allows no colon, so a policy's path must be relative.
      - type: bind
        source: ${FAIRBAND_POLICY:-none}/..
        target: /policy-folder
        read_only: true
        bind: {create_host_path: false}
      - policy:/policy
    depends_on: [monitor]
    restart: on-failure:5  # bounded, since a bad scenario fails every time

  radio-node:
    <<: *service
    command: [node]
    environment:
      <<: *mqtt
      FAIRBAND_POLICY: ${FAIRBAND_POLICY:-}
    volumes: [policy:/policy:ro]
    depends_on: [channel-broker]
    deploy:
      replicas: ${FAIRBAND_NODES:-4}

volumes:
  policy:  # in memory, so that no copy of a policy outlives the containers
    driver_opts: {type: tmpfs, device: tmpfs, o: "size=16m,mode=0777"}
