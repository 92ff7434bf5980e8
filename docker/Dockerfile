# Two images, built from the repository's root:
#   docker build -f docker/Dockerfile --target cpu  -t osprey-gpu:cpu  .
#   docker build -f docker/Dockerfile --target cuda -t osprey-gpu:cuda .

FROM python:3.11.13-slim-bookworm AS base
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1


FROM base AS wheel
RUN apt-get update \
    && apt-get install -y --no-install-recommends "g++=4:12.2.0-*" \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY pyproject.toml setup.py MANIFEST.in README.md LICENSE ./
COPY kernels kernels
COPY cpu_fallback cpu_fallback
COPY osprey_gpu osprey_gpu
RUN pip install setuptools==84.2.1 \
    && pip wheel --no-build-isolation --no-deps --wheel-dir /wheels .


FROM base AS cpu-packages
COPY requirements.lock /
COPY --from=wheel /wheels /wheels
# The package also installs when its C++ fails to compile; an image must not. Nor may it lack a run reader.
RUN python -m venv /opt/osprey \
    && /opt/osprey/bin/pip install --constraint /requirements.lock "$(echo /wheels/*.whl)[dask]" \
    && /opt/osprey/bin/python -c "from osprey_gpu import compiled; assert compiled.instruction_sets()" \
    && /opt/osprey/bin/python -c "import h5py, openreadout"


# The extra brings NVRTC and the CUDA headers, so the image needs no CUDA base: the host's driver is enough.
FROM cpu-packages AS cuda-packages
RUN /opt/osprey/bin/pip install --constraint /requirements.lock "$(echo /wheels/*.whl)[cuda12]"


FROM base AS runtime
# /cache is open to all, so that it works with any --user.
RUN useradd --uid 1000 --no-create-home --home-dir /cache osprey \
    && install -d -m 1777 /cache /data
ENV PATH=/opt/osprey/bin:$PATH HOME=/cache PYTHONNOUSERSITE=1
USER 1000
WORKDIR /data
ENTRYPOINT ["osprey-gpu"]
CMD ["--help"]


FROM runtime AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    CUPY_CACHE_DIR=/cache/cupy CUDA_CACHE_PATH=/cache/cuda
COPY --from=cuda-packages /opt/osprey /opt/osprey


FROM runtime AS cpu
COPY --from=cpu-packages /opt/osprey /opt/osprey
