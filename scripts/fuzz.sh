#!/usr/bin/env bash
# Gives every fuzz target a turn. A failing input is left in its package's testdata/fuzz.
#
#   scripts/fuzz.sh [TURN]
#
# TURN is as for -fuzztime: a number of inputs, such as 2000x (the default), or a time, such as 30s.
set -euo pipefail
cd "$(dirname "$0")/.."

turn=${1:-2000x}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

count=0
for dir in $(git grep -l '^func Fuzz' -- '*_test.go' | xargs -n1 dirname | sort -u); do
  # One build serves all of a package's targets.
  go test -c -vet=off -fuzz . -ldflags=-w -o "$scratch/fuzz.test" "./$dir"
  for target in $(cd "$dir" && "$scratch/fuzz.test" -test.list '^Fuzz'); do
    if ! (cd "$dir" && "$scratch/fuzz.test" -test.run '^$' -test.fuzz "^$target\$" -test.fuzztime "$turn" \
      -test.fuzzminimizetime 50x -test.fuzzcachedir "$scratch/corpus/$dir" >"$scratch/log" 2>&1); then
      cat "$scratch/log"
      echo "$target of $dir has failed" >&2
      exit 1
    fi
    count=$((count + 1))
  done
done
echo "$count fuzz targets found nothing in $turn each"
