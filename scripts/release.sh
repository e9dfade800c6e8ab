#!/usr/bin/env bash
# Builds a release archive for Linux, with a portable static binary, and its checksum.
#
#   scripts/release.sh VERSION [FOLDER]
#
# FOLDER is dist by default. GOARCH and CC choose another processor.
set -euo pipefail

if [ $# -lt 1 ] || [ $# -gt 2 ] || ! [[ $1 =~ ^v[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.-]+)?$ ]]; then
  echo "usage: $0 VERSION [FOLDER], with a version such as v1.0.0" >&2
  exit 2
fi
version=$1
root=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${2:-$root/dist}"
out=$(cd "${2:-$root/dist}" && pwd)
cd "$root"

# The version must not vouch for code that no commit has.
if [ -n "$(git status --porcelain --untracked-files=no 2>/dev/null)" ]; then
  version+=+dirty
  echo "the checkout has uncommitted changes, so the version is $version" >&2
fi

name=shardmint-$version-linux-$(go env GOARCH)
staging=$(mktemp -d)
trap 'rm -rf "$staging"' EXIT
mkdir "$staging/$name"
LDFLAGS="-s -w -X $(go list -m)/internal/base/version.release=$version" scripts/build-static.sh "$staging/$name/shardmint"
cp -R LICENSE README.md CONTRIBUTING.md docs "$staging/$name"

tar -C "$staging" --owner=0 --group=0 --sort=name -czf "$out/$name.tar.gz" "$name"
(cd "$out" && sha256sum "$name.tar.gz" >"$name.tar.gz.sha256")
echo "$out/$name.tar.gz"
