# From the top of the repository:  docker build -f deploy/docker/Dockerfile -t rtpol .

FROM python:3.11-slim-bookworm AS build
# For platforms on which a dependency has no wheel.
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
WORKDIR /src
COPY LICENSE README.md config.toml pyproject.toml ./
COPY rtpol rtpol
RUN python -m venv /opt/rtpol && /opt/rtpol/bin/pip install --no-cache-dir .
COPY deploy/docker/entrypoint.sh /opt/rtpol/bin/entrypoint.sh
RUN mkdir /opt/rtpol/kernels \
    && NUMBA_CACHE_DIR=/tmp/kernels sh /opt/rtpol/bin/entrypoint.sh check --compile \
    && cp -R /tmp/kernels/. /opt/rtpol/kernels \
    && chmod -R a+rX /opt/rtpol

FROM python:3.11-slim-bookworm
COPY --from=build /opt/rtpol /opt/rtpol
RUN useradd --uid 10001 --user-group --home-dir /tmp rtpol \
    && install -d -o rtpol -g rtpol /var/lib/rtpol
ENV PATH=/opt/rtpol/bin:$PATH NUMBA_CACHE_DIR=/tmp/kernels OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /var/lib/rtpol
VOLUME /var/lib/rtpol
EXPOSE 9470
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9470); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["sh", "/opt/rtpol/bin/entrypoint.sh"]
CMD ["run", "-c", "/etc/rtpol/config.toml"]
