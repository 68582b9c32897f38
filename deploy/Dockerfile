# From the root of a clone: docker build -f deploy/Dockerfile -t dkmer .
FROM python:3.12-slim AS base
# The kernels are compiled for processors with AVX2. For any other, pass --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" DKMER_CACHE_DIR=/opt/dkmer/cache
ENV PATH=/opt/dkmer/bin:$PATH PYTHONNOUSERSITE=1

FROM base AS build
RUN python -m venv /opt/dkmer
COPY pyproject.toml README.md LICENSE /source/
COPY dkmer /source/dkmer
RUN /opt/dkmer/bin/pip install --no-cache-dir "/source[s3,plot]"
COPY deploy/fill-cache.sh /source/
RUN /source/fill-cache.sh

FROM base
COPY --from=build /opt/dkmer /opt/dkmer
# Nextflow needs ps.
RUN apt-get update && apt-get install -y --no-install-recommends procps && rm -rf /var/lib/apt/lists/*
# Apptainer runs it as whoever calls, with the image read-only, so nothing needs this user or home.
RUN useradd --uid 1000 --create-home dkmer && install -d -o dkmer /data
USER 1000
WORKDIR /data
# No entry point: the same image runs dkmer, `dask scheduler` and `dask worker`.
CMD ["dkmer", "--help"]
