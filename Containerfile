# The image for `kubernetes job`: the testbed, QEMU and lean guest images, for an ordinary user.
# docs/kubernetes.md says how to add your own binaries and packages to it.

# Debian 13 is the first with a Node that is new enough. The guests get the same release.
ARG BASE=debian:13-slim

FROM $BASE AS build
RUN apt-get update -q && apt-get install -q -y --no-install-recommends ca-certificates nodejs npm
WORKDIR /source
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && mkdir /package \
  && mv package.json node_modules dist templates cloud-init /package/

FROM $BASE
# From mmdebstrap on, they build lean images. They stay, so that an image made from this one can add more.
RUN case "$(dpkg --print-architecture)" in arm64) qemu=qemu-system-arm ;; *) qemu=qemu-system-x86 ;; esac \
  && apt-get update -q \
  && apt-get install -q -y --no-install-recommends \
    tini nodejs "$qemu" qemu-utils openssh-client genisoimage \
    mmdebstrap debian-archive-keyring fakeroot e2fsprogs cpio xz-utils lz4 zstd kmod ca-certificates \
  && rm -rf /var/lib/apt/lists/*

# templates/kubernetes/ names this user and these folders too.
ENV ALLOCDB_TESTBED_CACHE=/var/cache/allocdb-qemu-testbed
COPY --from=build /package /opt/allocdb-qemu-testbed
RUN ln -s /opt/allocdb-qemu-testbed/dist/bundle/cli.cjs /usr/local/bin/allocdb-qemu-testbed \
  && chmod -R a+rX /opt/allocdb-qemu-testbed \
  && useradd --uid 10001 --user-group --create-home testbed \
  && install -d -o testbed -g testbed /project "$ALLOCDB_TESTBED_CACHE"
USER 10001:10001
WORKDIR /project

# The built-in profiles that are to run without a network.
ARG PROFILES="allocdb etcd dqlite"
RUN for profile in $PROFILES; do allocdb-qemu-testbed image build "$profile" || exit; done

# Guests and the supervisor outlive the processes that start them, so process 1 must reap.
ENTRYPOINT ["tini", "--"]
CMD ["allocdb-qemu-testbed", "--help"]
