package rpc

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/p2p/conn"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/rpc/internal/comet"
)

const maxDials = 100

// nodeInfo describes a node as CometBFT does. CosmJS refuses an empty field, and an ID that is not
// hex, so the ID is a digest of the peer ID.
func (e *endpoint) nodeInfo(id network.PeerID, moniker, address string) p2p.DefaultNodeInfo {
	digest := crypto.Sum([]byte(id))
	return p2p.DefaultNodeInfo{
		ProtocolVersion: p2p.ProtocolVersion{P2P: comet.P2PProtocol, Block: comet.BlockProtocol},
		DefaultNodeID:   p2p.ID(hex.EncodeToString(digest[:p2p.IDByteLength])),
		ListenAddr:      cmp.Or(address, "none"), Network: e.chain.ChainID(e.shard), Version: comet.Version,
		Moniker: cmp.Or(moniker, id.String()),
	}
}

func (r *request) netInfo(context.Context) (any, error) {
	result := struct {
		Listening bool              `json:"listening"`
		Listeners []string          `json:"listeners"`
		Count     int               `json:"n_peers"`
		Peers     []json.RawMessage `json:"peers"`
	}{Listening: true, Listeners: append([]string{}, r.node.Host.Addrs()...), Peers: []json.RawMessage{}}
	for _, info := range r.node.Host.Peers() {
		if info.Private {
			continue
		}
		peer := coretypes.Peer{NodeInfo: r.nodeInfo(info.ID, info.Moniker, info.RemoteAddr), IsOutbound: info.Outbound}
		if parts := strings.Split(info.RemoteAddr, "/"); len(parts) > 2 { // /ip4/HOST/tcp/PORT
			peer.RemoteIP = parts[2]
		}
		link := &peer.ConnectionStatus
		link.Channels = []conn.ChannelStatus{} // Typed clients refuse null for a list.
		link.Duration, link.SendMonitor.Bytes, link.RecvMonitor.Bytes = time.Since(info.Since), int64(info.BytesOut), int64(info.BytesIn)
		encoded, err := comet.With(peer, rpcresult.Peer{
			PeerID: info.ID.String(), Shards: append([]uint32{}, info.Shards...), Persistent: info.Persistent, Seed: info.Seed,
		})
		if err != nil {
			return nil, err
		}
		result.Peers, result.Count = append(result.Peers, encoded), result.Count+1
	}
	return result, nil
}

func (r *request) dialSeeds(ctx context.Context) (any, error) {
	result, err := r.dial(ctx, "seeds", false)
	if !r.node.Host.Discovers() {
		result.Log = "Connected, but discovery is off on this node, so it will find no further peers; " +
			"set p2p.seeds or p2p.discovery in config.toml and restart it"
	}
	return result, err
}

func (r *request) dialPeers(ctx context.Context) (any, error) {
	if r.Bool("private") {
		r.Fail("private", "cannot be set while the node runs; list the peer among the private peers in config.toml")
	}
	// A persistent peer is exempt from the limits on connections, which is what unconditional asks.
	persistent, unconditional := r.Bool("persistent"), r.Bool("unconditional")
	return r.dial(ctx, "peers", persistent || unconditional)
}

// dial waits for the outcome, where CometBFT leaves it to the log.
func (r *request) dial(ctx context.Context, param string, persistent bool) (coretypes.ResultDialPeers, error) {
	addresses := r.Strings(param)
	if len(addresses) == 0 || len(addresses) > maxDials {
		r.Fail(param, fmt.Sprintf("must list 1 to %d multiaddrs, each ending in /p2p/ID", maxDials))
	}
	if err := r.Err(); err != nil {
		return coretypes.ResultDialPeers{}, err
	}
	errs := make([]error, len(addresses))
	var dials sync.WaitGroup
	for i, address := range addresses {
		dials.Go(func() { errs[i] = r.node.Host.Dial(ctx, address, persistent) })
	}
	dials.Wait()
	return coretypes.ResultDialPeers{Log: "Connected. See /net_info for details"}, errors.Join(errs...)
}
