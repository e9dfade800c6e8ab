#!/usr/bin/env bash
# On an emulated amd64 processor without ADX, a default build must name the remedy, and a build made
# with that remedy must sign and verify. Needs qemu-x86_64, from Debian's qemu-user.
set -euo pipefail
cd "$(dirname "$0")/.."

if [ "$(go env GOARCH)" != amd64 ]; then
  echo "only amd64 has processors without ADX"
  exit 0
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd crypto

env -u CGO_CFLAGS go test -c -o "$scratch/default"
if said=$(qemu-x86_64 -cpu Nehalem "$scratch/default" 2>&1); then
  echo "a default build runs without ADX now; delete crypto/internal/adx and this check" >&2
  exit 1
fi
flags=$(sed -n "s/^ *export CGO_CFLAGS='\(.*\)'$/\1/p" <<<"$said")
if [ -z "$flags" ]; then
  printf 'a default build names no remedy on a processor without ADX:\n%s\n' "$said" >&2
  exit 1
fi
CGO_CFLAGS=$flags go test -c -o "$scratch/portable"
qemu-x86_64 -cpu Nehalem "$scratch/portable"
