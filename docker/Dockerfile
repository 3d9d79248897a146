# From the top of the repository:
#   docker build -f docker/Dockerfile --target cpu  -t eeg-hpo:cpu  .
#   docker build -f docker/Dockerfile --target cuda -t eeg-hpo:cuda .
# Both share one base, because every node of a Ray cluster needs the same Python.

FROM python:3.11.13-slim-bookworm AS base
ARG UID=1000
ENV HOME=/home/hpo \
    PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PIP_ROOT_USER_ACTION=ignore \
    PYTHONUNBUFFERED=1 \
    RAY_USAGE_STATS_ENABLED=0
# KubeRay's probes call wget. Without ray_bootstrap_config.yaml, a Ray head asks cloud metadata
# addresses where it is. The UID may be taken already, as root's is.
RUN apt-get update \
    && apt-get install -y --no-install-recommends "wget=1.21.*" \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --no-log-init --create-home --non-unique --uid "${UID}" hpo \
    && echo '{}' >/home/hpo/ray_bootstrap_config.yaml \
    && install -d -o hpo -g hpo /data /results
COPY --chmod=755 docker/node.sh /usr/local/bin/hpo-node
WORKDIR /
CMD ["hpo", "--help"]

FROM base AS cuda
ARG UID=1000
# CUDA and cuDNN come as wheels; the host supplies only the driver.
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
# ray[default] adds the job server that KubeRay submits to.
RUN --mount=type=bind,target=/src \
    pip install --no-cache-dir -c /src/constraints.txt "/src[gpu]" "ray[default]"
RUN printf '%s\n' /usr/local/lib/python3.11/site-packages/nvidia/*/lib >/etc/ld.so.conf.d/cuda.conf \
    && ldconfig \
    && ln -s /usr/local/lib/python3.11/site-packages/nvidia/cuda_nvcc/bin/ptxas /usr/local/bin/
USER ${UID}

FROM base AS cpu
ARG UID=1000
RUN --mount=type=bind,target=/src \
    pip install --no-cache-dir -c /src/constraints.txt /src "ray[default]"
USER ${UID}
