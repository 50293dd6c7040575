# From the repository's root: docker build -f deploy/Dockerfile -t foha-dist .
# Every node needs the same Ray and the same Python, to the patch version: use this image on all.
# BASE is any Debian image with Python 3.11 or later and its pip.
ARG BASE=python:3.12-slim
FROM ${BASE}

# KubeRay's health probes call wget.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY foha_dist /src/foha_dist
# Ray asks cloud metadata addresses which provider it is on unless it finds the last of these files.
RUN pip install --no-cache-dir /src \
    && useradd --create-home --uid 1000 foha \
    && install -d -o foha /results \
    && echo '{}' > /home/foha/ray_bootstrap_config.yaml

USER 1000
WORKDIR /home/foha
ENV FOHA_RESULTS_ROOT=/results RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
CMD ["foha", "--help"]
