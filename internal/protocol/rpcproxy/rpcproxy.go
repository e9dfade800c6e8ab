// Package rpcproxy carries calls about a shard to a peer that holds it. The [Client] checks each
// answer against the certified headers, and asks another holder if one fails, stalls or lies.
package rpcproxy

import (
	"fmt"
	"time"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/pb"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// behindWait is how long a holder waits to execute a height whose header the asker has.
	behindWait = 1500 * time.Millisecond
	// A broadcast is cut into requests of at most this many transactions and, but for a single
	// larger transaction, bytes.
	broadcastTxs   = 5000
	broadcastBytes = 2 << 20
	maxEvents      = 1 << 14
	maxMessages    = 1 << 16
)

// lane is a class of calls with limits of its own, so that one class cannot starve another.
type lane int

const (
	callLane lane = iota
	bulkLane
	txLane
	eventLane
	lanes
)

func laneOf(method pb.Method) lane {
	switch method {
	case pb.Method_BLOCK, pb.Method_TX_HASHES, pb.Method_SIZES, pb.Method_RESULTS, pb.Method_UNCONFIRMED,
		pb.Method_TX, pb.Method_SEARCH_TXS, pb.Method_SEARCH_BLOCKS:
		return bulkLane
	case pb.Method_BROADCAST, pb.Method_CHECK_TX:
		return txLane
	case pb.Method_CONSENSUS_EVENTS:
		return eventLane
	}
	return callLane
}

func (l lane) service(shard uint32) network.Service {
	s := [lanes]network.Service{
		callLane:  {Name: "rpc", MaxRequestBytes: 1 << 20, MaxResponseBytes: 16 << 20, PerPeer: 32, Rate: 10_000},
		bulkLane:  {Name: "rpc-bulk", MaxRequestBytes: 4 << 10, MaxResponseBytes: wire.MaxBlockBytes + 8<<20, PerPeer: 4},
		txLane:    {Name: "rpc-txs", MaxRequestBytes: 8 << 20, MaxResponseBytes: 16 << 20, PerPeer: 16, Rate: 20_000},
		eventLane: {Name: "rpc-events", MaxRequestBytes: 1 << 10, MaxResponseBytes: 4 << 20, PerPeer: 128, Rate: 10_000},
	}[l]
	s.Name = fmt.Sprintf("%s/%d", s.Name, shard)
	return s
}
