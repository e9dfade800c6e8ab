// Package offence decides whether to penalize a peer for data that contradicts a shard's headers.
package offence

import (
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Contradiction penalizes a peer whose data contradicts a certified header of a shard, unless it holds
// another shard too. An honest peer sends such data if the shard has forked, or if its committee has
// certified a false state. The exception keeps the resulting ban from cutting off any other shard.
func Contradiction(host *network.Host, peer network.PeerID, shard uint32, reason string) {
	for other := range uint32(wire.MaxShards) {
		if other != shard && host.Holds(peer, other) {
			return
		}
	}
	host.Penalize(peer, reason)
}
