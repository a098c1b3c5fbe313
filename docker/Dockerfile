# From the top of the checkout:
#
#   docker build -f docker/Dockerfile -t gekp .
#   docker run --rm gekp
#
# On Debian, it builds environment.yml. A base that has DOLFINx 0.11, as the official
# ghcr.io/fenics/dolfinx/dolfinx:v0.11.0 does, keeps its own: --build-arg BASE=IMAGE.
ARG BASE=debian:trixie-slim
# Debian has no micromamba, so the one program is taken from its makers' image.
ARG MICROMAMBA=mambaorg/micromamba:2
FROM ${MICROMAMBA} AS micromamba
FROM ${BASE}

USER root
COPY --from=micromamba /bin/micromamba /usr/local/bin/
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/gekp
RUN MAMBA_ROOT_PREFIX=/tmp/mamba PIP_NO_CACHE_DIR=1 \
        /opt/gekp/run python -m compileall -q /opt/gekp/gekp_fenicsx \
    && rm -rf /tmp/mamba \
    && useradd --create-home gekp \
    && install -d -m 1777 /data /var/cache/gekp

# The caches must be writable under `docker run --user` too, where there is no home.
ENV XDG_CACHE_HOME=/var/cache/gekp MPLCONFIGDIR=/var/cache/gekp/matplotlib
USER gekp
WORKDIR /data
ENTRYPOINT ["/opt/gekp/run"]
CMD ["mpirun", "-n", "2", "gekp", "solve", "/opt/gekp/demos/meshes/perforated_plate.msh", \
     "--refine", "2", "--iota", "2", "--youngs", "169e3", "--thickness", "2", \
     "--support", "anchors=doubly-clamped", "--pressure", "0.001", "--probe", "100,50", \
     "--plot", "plate.png", "--output", "plate.xdmf"]
