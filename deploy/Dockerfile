# Built from the repository's root, as compose.yaml does.
FROM python:3.12-slim AS build
RUN pip install --no-cache-dir uv
COPY . /source
RUN UV_PROJECT_ENVIRONMENT=/opt/occasio uv sync --project /source --locked --no-dev --no-editable

# X-13ARIMA-SEATS, for seasonal adjustment, with the Fortran libraries that it needs. On x86-64 only.
FROM mambaorg/micromamba:2 AS x13
USER root
RUN if [ "$(uname -m)" = x86_64 ]; then micromamba create --yes --prefix /opt/x13 --channel conda-forge x13as; \
    else mkdir /opt/x13; fi

FROM python:3.12-slim
COPY --from=build /opt/occasio /opt/occasio
COPY --from=x13 /opt/x13 /opt/x13
ENV OCCASIO_X13=/opt/x13/bin/x13as_ascii
# Any user id may run it, so that the files it writes belong to the owner of the surveys.
RUN install -d -m 1777 /var/lib/occasio
ENV PATH=/opt/occasio/bin:$PATH HOME=/var/lib/occasio PREFECT_HOME=/var/lib/occasio/prefect
# For Prefect's own commands, should they be used in the container.
ENV DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false
ENV PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false
USER 1000:1000
WORKDIR /surveys
# It asks the server that `serve` starts on its default port, which needs no password for this.
HEALTHCHECK --interval=30s --timeout=20s --start-period=3m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 4200); c.request('GET', '/api/health'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["occasio"]
CMD ["--help"]
