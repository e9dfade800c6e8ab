#!/usr/bin/env bash
# Measures Shardmint against CometBFT v0.40.1 on this machine, which should be otherwise idle.
# It takes about twenty minutes. Flags go to scripts/compare; -help lists them.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/install-abci-cli.sh
if [ ! -x bin/cometbft-v0.40.1 ]; then
  echo "building bin/cometbft-v0.40.1" >&2
  GOBIN=$PWD/bin go install github.com/cometbft/cometbft/cmd/cometbft@v0.40.1
  mv bin/cometbft bin/cometbft-v0.40.1
fi
go build -o bin/shardmint ./cmd/shardmint
go build -o bin/compare ./scripts/compare
exec bin/compare "$@"
