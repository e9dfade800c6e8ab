// Package sharding has only tests and benchmarks. They run real nodes in one process, and show that
// the shards are one system: messages arrive, seats change hands, state is fetched and cheats answer.
package sharding
