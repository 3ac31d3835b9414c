# `occasio serve` with PostgreSQL behind the Prefect server. Name your surveys in `command`, set
# SURVEYS, UI_PASSWORD and DATABASE_PASSWORD in a file `.env` beside this one, then:
#
#   docker compose up --build -d
#
# If people reach the UI by another address, set PREFECT_UI_URL there too, for the links in notifications.
# PostgreSQL holds only Prefect's records. Each survey's history stays in its own folder.
name: occasio

services:
  database:
    image: postgres:15
    # Compiling the query behind a run's graph takes far longer than running it.
    command: [postgres, -c, jit=off]
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?use letters and digits, as it goes into a URL}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 24

  occasio:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, /surveys/retail-turnover, --host, 0.0.0.0]
    user: ${SURVEYS_OWNER:-1000:1000}
    init: true
    restart: unless-stopped
    stop_grace_period: 3m
    depends_on:
      database:
        condition: service_healthy
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${UI_PASSWORD:?write it as user:password}
      PREFECT_UI_URL: ${PREFECT_UI_URL:-http://127.0.0.1:4200}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${DATABASE_PASSWORD}@database/prefect
    ports:
      - 127.0.0.1:4200:4200
    volumes:
      - ${SURVEYS:?the folder that holds the surveys}:/surveys

volumes:
  database:
