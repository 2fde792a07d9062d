#!/usr/bin/env bash
# Installs the Debian packages that the build and the tests use, if any is missing.
# With --emulators, also those that run the binaries of other platforms.
set -euo pipefail

packages=(
  g++ ccache make python3 git llvm openssl tshark curl gnutls-bin chromium libnss3-tools nginx-light default-jdk-headless
  softhsm2 opensc libengine-pkcs11-openssl tpm2-openssl swtpm libtss2-tcti-swtpm0 android-libboringssl-dev
  firefox-esr nghttp2-server tinyproxy-bin microsocks p11-kit p11-kit-modules libp11-kit-dev
  poppler-utils openssh-client postgresql redis-server mosquitto haproxy
)
if [ "${1:-}" = --emulators ]; then
  packages+=(qemu-user libc6-arm64-cross libstdc++6-arm64-cross libatomic1-arm64-cross wine wine64)
fi

installed=$(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>/dev/null | grep -cx installed || true)
[ "$installed" -eq "${#packages[@]}" ] && exit 0

as_root=()
[ "$(id -u)" -eq 0 ] || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
  apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
