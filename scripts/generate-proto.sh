#!/usr/bin/env bash
# Regenerates the Go code of the named .proto files, or of all of them. Needs protoc.
set -euo pipefail
cd "$(dirname "$0")/.."

plugin=$(go tool -n protoc-gen-go)
if [ $# -eq 0 ]; then
  mapfile -t files < <(git ls-files '*.proto')
else
  files=("$@")
fi
for file in "${files[@]}"; do
  protoc --plugin="protoc-gen-go=$plugin" --go_out=. --go_opt=paths=source_relative "$file"
done
