#!/usr/bin/env bash
# Fails if requiring Shardmint would raise an OpenTelemetry module above the Cosmos SDK's version.
# Those modules compile only in matching sets, and the SDK uses many that Shardmint would leave behind.
set -euo pipefail
cd "$(dirname "$0")/.."

sdk=github.com/cosmos/cosmos-sdk@v0.55.0

graph=$(go mod graph)
theirs=$(go mod edit -print "$(go list -m -f '{{.GoMod}}' "$sdk")" | grep -oE 'go\.opentelemetry\.io/\S+ v\S+')
status=0
while read -r module version; do
  highest=$({ echo "$version"; sed -n "s|.* $module@||p" <<<"$graph"; } | sort -V | tail -n 1)
  if [ "$highest" != "$version" ]; then
    echo "$module $highest is above $version of $sdk; lower what requires it:" >&2
    sed -n "s|\(.*\) $module@$highest\$|  \1|p" <<<"$graph" >&2
    status=1
  fi
done <<<"$theirs"
[ $status -ne 0 ] || echo "Shardmint raises none of the $(wc -l <<<"$theirs") OpenTelemetry modules of $sdk"
exit $status
