// Package offence decides whether a peer is banned for data that a shard's headers do not bear out.
package offence

import (
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Contradiction bans a peer whose data is not what a certified header of a shard commits to, unless
// it holds another shard too. An honest peer sends such data if the shard has forked,
// or if its committee has certified a false state. A ban may then cost that shard, and no other.
func Contradiction(host *network.Host, peer network.PeerID, shard uint32, reason string) {
	for other := range uint32(wire.MaxShards) {
		if other != shard && host.Holds(peer, other) {
			return
		}
	}
	host.Penalize(peer, reason)
}
