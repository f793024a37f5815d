# shellcheck shell=bash
# Source this to get a C compiler and a recent Rust. It installs only what is missing.

# need COMMAND:PACKAGE...: installs the Debian package of each command that is not there.
need() {
  local pair packages=() as_root=()
  for pair in "$@"; do
    command -v "${pair%%:*}" >/dev/null || packages+=("${pair#*:}")
  done
  ((${#packages[@]})) || return 0
  if ! command -v apt-get >/dev/null; then
    echo "install these first (their names in Debian): ${packages[*]}" >&2
    return 1
  fi
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${packages[@]}" >/dev/null
}

need cc:build-essential
export PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
if ! command -v cargo >/dev/null; then
  need curl:curl update-ca-certificates:ca-certificates
  curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path
fi
