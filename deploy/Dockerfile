# The image of the coordinator and of every agent. The build context is the folder with pyproject.toml:
#   docker build --file deploy/Dockerfile --tag peeropt .
ARG PEEROPT_BASE=python:3.13-slim

FROM ${PEEROPT_BASE} AS build
COPY . /source
WORKDIR /source
# A folder of wheels replaces the package index, for machines that have no network.
RUN if [ -d wheels ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/wheels; fi \
    && python -m pip install --no-cache-dir --disable-pip-version-check --root /staged .
# A new volume takes its owner from the folder that it covers.
RUN mkdir /staged/data /staged/state && chown 10001:10001 /staged/state

FROM ${PEEROPT_BASE}
COPY --from=build /staged /
ENV PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["peeropt"]
CMD ["--help"]
