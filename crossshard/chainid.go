package crossshard

import (
	"fmt"
	"strings"
)

// ChainID returns the chain ID that applications and clients see on one shard of a network:
// "<base>.shard<i>of<n>", or base itself if there is only one shard.
func ChainID(base string, shard, shards uint32) string {
	if shards <= 1 {
		return base
	}
	return fmt.Sprintf("%s.shard%dof%d", base, shard, shards)
}

// Locate is the inverse of [ChainID]: it tells an application where it runs. An ID without the
// suffix is shard 0 of 1. Keep the ID in the application's state, because one that is restored
// from a snapshot gets no InitChain.
func Locate(chainID string) (base string, shard, shards uint32) {
	const marker = ".shard"
	at := strings.LastIndex(chainID, marker)
	if at < 0 {
		return chainID, 0, 1
	}
	first, second, _ := strings.Cut(chainID[at+len(marker):], "of")
	shard, shardOK := parseNumber(first)
	shards, shardsOK := parseNumber(second)
	if !shardOK || !shardsOK || shards < 2 || shard >= shards {
		return chainID, 0, 1
	}
	return chainID[:at], shard, shards
}
