# foamadapt with Debian's OpenFOAM v1912, and all of its C++ built. From the root of a clone:
#
#   docker build -f docker/Dockerfile -t foamadapt .
#   docker run --rm -u "$(id -u):$(id -g)" -v "$PWD:/data" foamadapt adapt myCase --goal drag --tol 1%
FROM debian:12.11-slim

ARG OPENFOAM=1912.200626-1*
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        "openfoam=$OPENFOAM" openmpi-bin g++ python3-venv ca-certificates \
        libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1 \
    && rm -rf /var/lib/apt/lists/*

# EXTRAS='[train]' adds TensorFlow.
ARG EXTRAS=
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY foamadapt /src/foamadapt
COPY solvers /src/solvers
COPY cases /src/cases
RUN python3 -m venv /opt/foamadapt \
    && /opt/foamadapt/bin/pip install --no-cache-dir --constraint /src/constraints.txt "/src$EXTRAS"

# Any user may write the cache, since --user gives the results to whoever runs the container.
ENV PATH=/opt/foamadapt/bin:$PATH
ENV FOAMADAPT_CACHE=/var/cache/foamadapt
ENV MPLCONFIGDIR=/var/cache/foamadapt/matplotlib
RUN foamadapt doctor --all \
    && python -c "import matplotlib.font_manager" \
    && chmod -R a+rwX /var/cache/foamadapt \
    && useradd --create-home --uid 1000 foam \
    && install -d -o foam /data

USER foam
WORKDIR /data
ENTRYPOINT ["foamadapt"]
CMD ["--help"]
