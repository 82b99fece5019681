# LocalStack on loopback. 4.14.0 is the last version that needs no account. For a newer one:
#   LOCALSTACK_VERSION=latest LOCALSTACK_AUTH_TOKEN=… docker compose -f localstack/compose.yaml up
services:
  localstack:
    image: localstack/localstack:${LOCALSTACK_VERSION:-4.14.0}
    ports:
      - 127.0.0.1:${LOCALSTACK_PORT:-4566}:4566
    environment:
      - LOCALSTACK_AUTH_TOKEN
      # The functions are plain JavaScript, so they run on the host's architecture as well as on arm64.
      - LAMBDA_IGNORE_ARCHITECTURE=1
      - DISABLE_EVENTS=1
    volumes:
      # LocalStack runs each function in a container of its own.
      - /var/run/docker.sock:/var/run/docker.sock
