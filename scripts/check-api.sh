#!/usr/bin/env bash
# Fails if a package that another module can import has changed incompatibly since the release.
set -euo pipefail
cd "$(dirname "$0")/.."

apidiff_version=v0.0.0-20260718201538-764159d718ef
release=$(cat internal/test/release/COMMIT)
module=$(go list -m)
moved=$(cat internal/test/release/MOVED)

if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
  echo "this clone lacks the released commit $release; run git fetch --unshallow" >&2
  exit 2
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

apidiff=$PWD/bin/apidiff-$apidiff_version
if [ ! -x "$apidiff" ]; then
  GOBIN=$scratch go install "golang.org/x/exp/cmd/apidiff@$apidiff_version"
  mkdir -p bin
  mv "$scratch/apidiff" "$apidiff"
fi

go build -o "$scratch/exposed" ./scripts/exposed
git archive --prefix=released/ "$release" | tar -xC "$scratch"
(
  cd "$scratch/released"
  # No module can name an internal package, so moving one breaks nobody. Its types are compared where it is now.
  while read -r from to; do
    mkdir -p "$(dirname "$to")"
    mv "$from" "$to"
    grep -rlF --include='*.go' "\"$module/$from" . | xargs sed -i -E "s,\"$module/$from([\"/]),\"$module/$to\1,"
  done <<<"$moved"
  # No module can import a program.
  go list -f '{{if eq .Name "main"}}{{.Dir}}{{end}}' ./... | while read -r dir; do rm "$dir"/*.go; done
  "$apidiff" -m -w ../released.api "$module"
  ../exposed >../exposed.txt
)

# apidiff exits with 0 whatever it finds. It compares a type of another package by name alone, so it
# is given the internal packages too, and of those only the exposed types count. A change to one
# reads "- PACKAGE.T.Field: …", "- PACKAGE.(*T).Method: …" or "- PACKAGE.Method, method set of *T: …".
"$apidiff" -m -incompatible -allow-internal "$scratch/released.api" "$module" >"$scratch/all"
sed -E 's/(.*)\.(.*)/^- \1\\.(\\(?\\*?|[^:]* method set of \\*?)\2\\b/' "$scratch/exposed.txt" >"$scratch/patterns"
changes=$(
  grep -vE '^- [^:]*/internal[/.:]' "$scratch/all" || true
  grep -Ef "$scratch/patterns" "$scratch/all" || true
)
if [ -n "$changes" ]; then
  printf 'These changes break programs written against the release; see docs/reference/compatibility.md:\n%s\n' "$changes" >&2
  exit 1
fi
echo "the exported API is compatible with the release"
