#!/bin/sh
# Runs a testnet in Docker, one container a node.
#
#   scripts/testnet.sh up [FLAGS]   build, generate and start it, and wait until every shard commits;
#                                   FLAGS are those of "shardmint testnet"
#   scripts/testnet.sh stop         stop it, and keep its data for the next "up"
#   scripts/testnet.sh clean        remove its containers, network, image, keys and data
#
# TESTNET_DIR is its folder (default: ./testnet). TESTNET_BINARY names a static binary to use in
# place of building one. TESTNET_WAIT is how many seconds "up" waits (default: 120).
set -eu

dir=${TESTNET_DIR:-testnet}

fail() {
	echo "Error: $*" >&2
	exit 1
}

compose() {
	if docker compose version >/dev/null 2>&1; then
		(cd "$dir" && docker compose "$@")
	else
		(cd "$dir" && docker-compose "$@")
	fi
}

need_docker() {
	docker info >/dev/null 2>&1 || fail "no Docker engine answers; start one, or run 'shardmint devnet', which needs none"
}

# The other commands delete things, so they take only a folder that "shardmint testnet" wrote.
generated() { [ -f "$dir/image/root/shardmint" ] && [ -f "$dir/docker-compose.yml" ]; }

need_network() {
	generated || fail "$dir holds no testnet; start one with '$0 up', or set TESTNET_DIR"
}

generate() {
	binary=${TESTNET_BINARY:-}
	if [ -z "$binary" ]; then
		scratch=$(mktemp -d)
		trap 'rm -rf "$scratch"' EXIT
		binary=$scratch/shardmint
		echo "Building a static binary; the first time takes some minutes."
		"$(dirname "$0")/build-static.sh" "$binary"
	fi
	"$binary" testnet --compose --out "$dir" "$@" >/dev/null
}

await_blocks() {
	deadline=$(($(date +%s) + ${TESTNET_WAIT:-120}))
	for home in "$dir"/node*; do
		until why=$("$dir/image/root/shardmint" health --home "$home" --max-age 5s --timeout 5s 2>&1); do
			if [ "$(date +%s)" -ge "$deadline" ]; then
				compose logs --tail 20 "${home##*/}" >&2
				fail "${home##*/} is not committing: ${why#Error: }"
			fi
			sleep 1
		done
	done
}

up() {
	if ! generated; then
		generate "$@"
	elif [ $# -gt 0 ]; then
		fail "$dir holds a testnet already; start it with no flags, or remove it with '$0 clean'"
	fi
	compose build node0
	compose up -d
	echo "Waiting for every node to have a block of every shard."
	await_blocks
	echo
	echo "Every shard is committing. RPC:"
	sed -n -e 's/^  \(node[0-9]*\):$/\1/p' -e 's|^    ports: \["\(127[0-9.]*:[0-9]*\):.*|http://\1|p' "$dir/docker-compose.yml" |
		paste - - | sed 's/^/  /'
	echo
	echo "Try:  $dir/image/root/shardmint status --home $dir/node0"
}

clean() {
	image=$(sed -n 's/^  image: //p' "$dir/docker-compose.yml")
	compose down --volumes --remove-orphans --timeout 1
	# Testnets of one binary share their image, and the last to go removes it.
	if [ -n "$(docker images -q "$image")" ] && ! docker ps -a --format '{{.Image}}' | grep -qxF "$image"; then
		docker rmi "$image" >/dev/null
	fi
	rm -rf "$dir"/node[0-9]* "$dir/image" "$dir/docker-compose.yml" "$dir/.env"
	rmdir "$dir" 2>/dev/null || echo "$dir has other files, and stays."
}

case ${1:-} in
up)
	shift
	need_docker
	up "$@"
	;;
stop)
	need_network
	need_docker
	compose stop
	;;
clean)
	need_network
	need_docker
	clean
	;;
*)
	sed -n '2,10s/^# \{0,1\}//p' "$0" >&2
	exit 2
	;;
esac
