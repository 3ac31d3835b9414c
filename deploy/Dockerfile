# Built from the repository's root, as compose.yaml does.
FROM python:3.12-slim AS build
RUN pip install --no-cache-dir uv
COPY . /source
RUN UV_PROJECT_ENVIRONMENT=/opt/occasio uv sync --project /source --locked --no-dev --no-editable

FROM python:3.12-slim
COPY --from=build /opt/occasio /opt/occasio
# Any user id may run it, so that the files it writes belong to the owner of the surveys.
RUN install -d -m 1777 /var/lib/occasio
ENV PATH=/opt/occasio/bin:$PATH HOME=/var/lib/occasio PREFECT_HOME=/var/lib/occasio/prefect
USER 1000:1000
WORKDIR /surveys
# It asks the server that `serve` starts on its default port, which needs no password for this.
HEALTHCHECK --interval=30s --timeout=20s --start-period=3m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 4200); c.request('GET', '/api/health'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["occasio"]
CMD ["--help"]
