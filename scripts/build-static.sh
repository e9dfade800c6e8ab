#!/bin/sh
# Builds shardmint as one static Linux binary that needs no file beside it.
#
#   scripts/build-static.sh OUT
#
# GOARCH and CC choose another processor. LDFLAGS adds flags for the linker.
set -eu

if [ $# -ne 1 ]; then
	echo "usage: $0 OUT" >&2
	exit 2
fi
case $1 in
/*) out=$1 ;;
*) out=$PWD/$1 ;;
esac
cd "$(dirname "$0")/.."

# netgo and osusergo keep name look-ups out of the C library, which would load
# shared objects for them. Portable blst picks its instructions at run time, so
# that older processors do not crash.
export GOOS=linux CGO_ENABLED=1 CGO_CFLAGS='-O2 -D__BLST_PORTABLE__'
exec go build -trimpath -tags netgo,osusergo \
	-ldflags "${LDFLAGS:-} -extldflags -static" -o "$out" ./cmd/shardmint
