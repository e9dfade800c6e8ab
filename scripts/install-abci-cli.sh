#!/usr/bin/env bash
# Installs CometBFT's abci-cli into bin/, in the versions that the tests run against.
set -euo pipefail
cd "$(dirname "$0")/.."

mkdir -p bin
staging=$(mktemp -d "$PWD/bin/.install.XXXXXX")
trap 'rm -rf "$staging"' EXIT

for version in v0.40.1 v0.37.18; do
  target=bin/abci-cli-$version
  if [ ! -x "$target" ]; then
    echo "building $target"
    GOBIN=$staging go install "github.com/cometbft/cometbft/abci/cmd/abci-cli@$version"
    mv "$staging/abci-cli" "$target"
  fi
done
