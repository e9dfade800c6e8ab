package network

import "slices"

// Holds reports whether a connected peer says that it holds a shard. Unlike Holders, it starts no
// search for more of them.
func (h *Host) Holds(peer PeerID, shard uint32) bool { return slices.Contains(h.holders(shard), peer) }
