# From the repository's root: docker build -f deploy/Dockerfile -t foha-dist .
# Every node needs the same Ray and the same Python, to the patch version: use this image on all.
FROM python:3.12-slim

# KubeRay's health probes call wget.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY foha_dist /src/foha_dist
RUN pip install --no-cache-dir /src \
    && useradd --create-home --uid 1000 foha \
    && install -d -o foha /results

USER 1000
WORKDIR /home/foha
ENV FOHA_RESULTS_ROOT=/results RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
CMD ["foha", "--help"]
