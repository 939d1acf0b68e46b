# Any Debian-like image whose python3 is 3.11 or later and has venv.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
RUN python3 -m venv /opt/uv && /opt/uv/bin/pip install --no-cache-dir uv==0.13.15
ENV PATH=/opt/uv/bin:$PATH \
    UV_COMPILE_BYTECODE=1 \
    UV_NO_CACHE=1 \
    UV_PROJECT_ENVIRONMENT=/opt/gmdi \
    UV_PYTHON_DOWNLOADS=never \
    UV_SYSTEM_CERTS=1
WORKDIR /src
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-dev --no-install-project
COPY . .
RUN uv sync --frozen --no-dev --no-editable \
    && /opt/gmdi/bin/python -P -m gmdi.app.supervisor.valkey /opt/valkey

FROM ${BASE}
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /data gmdi \
    && install -d -m 700 -o gmdi -g gmdi /data /var/cache/gmdi
COPY --from=build /opt/gmdi /opt/gmdi
COPY --from=build /opt/valkey /opt/valkey
# Numba reads no cache that it cannot also write, so the kernels are kept apart from the code, which root owns.
ENV PATH=/opt/gmdi/bin:$PATH:/opt/valkey/bin \
    NUMBA_CACHE_DIR=/var/cache/gmdi \
    GMDI_DATA_DIR=/data \
    GMDI_HOST=0.0.0.0 \
    GMDI_PORT=8000
USER 10001:10001
WORKDIR /data
RUN python -c "from gmdi.compilation import load_kernels; load_kernels()"

EXPOSE 8000
# The start period allows for another kind of processor, for which the kernels compile again.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["python", "-I", "-c", \
    "import http.client, os; api = http.client.HTTPConnection('127.0.0.1', int(os.environ['GMDI_PORT'])); api.request('GET', '/healthz'); assert api.getresponse().status == 200"]
ENTRYPOINT ["gmdi"]
CMD ["serve"]
