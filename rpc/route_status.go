package rpc

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"sync"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/rpc/internal/comet"
)

// genesisChunkBytes is CometBFT's.
const genesisChunkBytes = 16 << 20

// settled returns the latest height that also has its header in the store.
func (e *endpoint) settled(ctx context.Context) int64 {
	latest := e.Latest()
	if latest > e.node.Headers.Tip(e.shard).Height {
		ctx, cancel := context.WithTimeout(ctx, catchUpWait)
		defer cancel()
		_, _ = e.check.Header(ctx, latest) // If it does not come, the one before will do.
	}
	return min(latest, e.node.Headers.Tip(e.shard).Height)
}

// describe returns the shard's status on this node. It asks no peer.
func (e *endpoint) describe(ctx context.Context) rpcresult.Shard {
	height, tip := e.settled(ctx), e.node.Headers.Tip(e.shard)
	out := rpcresult.Shard{
		Shard: e.shard, Height: height, Time: e.node.Chain.Time, ChainID: e.chain.ChainID(e.shard),
		HeaderHeight: tip.Height, EarliestHeight: e.node.Headers.Earliest(e.shard), CatchingUp: e.node.Headers.Syncing(e.shard),
	}
	if header, err := e.node.Headers.Header(e.shard, height); err == nil {
		out.Hash, out.Time = header.Hash().Bytes(), header.Time
	}
	if tip.Next != nil {
		out.Members, out.Seated = uint32(tip.Next.Size()), e.votingPower() > 0
	}
	if held, ok := e.node.Shard(e.shard); ok {
		earliest, executed := held.Progress()
		// The ledger is often a block behind the headers for a moment.
		out.Held, out.EarliestHeight, out.CatchingUp = true, earliest, out.CatchingUp || tip.Height > executed+2
		if err := held.Problem(); err != nil {
			out.Problem = err.Error()
		}
	}
	if err := e.node.Headers.Problem(e.shard); err != nil {
		out.Problem = err.Error()
	}
	// catching_up is the only sign by which CometBFT's clients know to wait, or to try another node.
	out.CatchingUp = out.CatchingUp || out.Problem != ""
	if tip.Certificate == nil && e.node.Env.Now().Before(e.node.Chain.Time) {
		out.WaitingFor = "the genesis time, " + e.node.Chain.Time.UTC().Format(time.RFC3339)
	}
	return out
}

func (e *endpoint) votingPower() int64 {
	if committee := e.node.Headers.Tip(e.shard).Next; e.node.Miner != nil && committee != nil {
		if index, ok := committee.IndexOf(e.node.Miner.Address()); ok {
			return committee.Member(index).Weight
		}
	}
	return 0
}

// holderCounts counts the connected holders of each shard. Unlike asking the host for a shard's
// holders, it does not make the host look for more.
func (s *Server) holderCounts() map[uint32]uint32 {
	counts := make(map[uint32]uint32)
	for _, peer := range s.node.Host.Peers() {
		for _, shard := range peer.Shards {
			counts[shard]++
		}
	}
	return counts
}

func (r *request) shards(ctx context.Context) (any, error) {
	result, holders := rpcresult.Shards{Shards: make([]rpcresult.Shard, len(r.endpoints))}, r.holderCounts()
	for i, e := range r.endpoints {
		result.Shards[i] = e.describe(ctx)
		result.Shards[i].Holders = holders[e.shard]
	}
	return result, nil
}

func (r *request) status(ctx context.Context) (any, error) {
	shard, host := r.describe(ctx), r.node.Host
	shard.Holders = r.holderCounts()[r.shard]
	sync := coretypes.SyncInfo{
		LatestBlockHash: shard.Hash, LatestBlockHeight: shard.Height, LatestBlockTime: shard.Time,
		EarliestBlockTime: time.Unix(0, 0).UTC(), CatchingUp: shard.CatchingUp,
	}
	if !shard.Held && shard.Holders == 0 && !r.peers.Reachable() {
		sync.CatchingUp = true // A broadcast has nowhere to go. Reachable has set the host looking for holders.
	}
	if shard.EarliestHeight <= shard.Height {
		sync.EarliestBlockHeight = shard.EarliestHeight
	}
	if header, err := r.node.Headers.Header(r.shard, sync.EarliestBlockHeight); err == nil {
		sync.EarliestBlockHash, sync.EarliestAppHash, sync.EarliestBlockTime = header.Hash().Bytes(), header.AppHash, header.Time
	}
	var miner crypto.PublicKey // Clients cannot decode a status with no key.
	if r.node.Miner != nil {
		miner = *r.node.Miner
	}
	addresses, listen := host.Addrs(), ""
	if len(addresses) > 0 {
		listen = addresses[0]
	}
	self, info := comet.Validator(miner, 0), r.nodeInfo(host.ID(), r.node.Moniker, listen)
	if info.Other.TxIndex, info.Other.RPCAddress = "on", r.url; r.node.NoIndex {
		info.Other.TxIndex = "off"
	}
	if header, err := r.node.Headers.Header(r.shard, shard.Height); err == nil {
		info.ProtocolVersion.App, sync.LatestAppHash = header.AppVersion, header.AppHash
	}
	return comet.With(
		coretypes.ResultStatus{
			NodeInfo: info, SyncInfo: sync,
			ValidatorInfo: coretypes.ValidatorInfo{Address: self.Address, PubKey: self.PubKey, VotingPower: r.votingPower()},
		},
		rpcresult.Node{
			Version: r.node.Version, Role: r.node.Role, PeerID: host.ID().String(), Addresses: addresses,
			ChainID: r.node.Chain.ID, GenesisHash: r.node.Chain.Genesis.Bytes(), Shards: r.node.Chain.Shards(),
			VerifiedOnly: r.config.VerifiedOnly, Shard: shard,
		})
}

func (r *request) genesis(context.Context) (any, error) {
	if r.node.GenesisDoc == nil {
		return nil, errNoGenesis
	}
	if len(r.node.GenesisJSON) > genesisChunkBytes {
		return nil, errors.New("genesis response is large, please use the genesis_chunked API instead")
	}
	return comet.GenesisResult{Genesis: r.node.GenesisDoc(r.shard), File: r.node.GenesisJSON}, nil
}

var errNoGenesis = errors.New("this node was started without a genesis to serve")

// encodedGenesis encodes the shard's genesis once for all of its chunks, also if they are asked for at once.
func (e *endpoint) encodedGenesis() ([]byte, error) {
	encode, ok := e.geneses.Get(e.shard)
	if !ok {
		encode = sync.OnceValues(func() ([]byte, error) { return cmtjson.Marshal(e.node.GenesisDoc(e.shard)) })
		if earlier, found, _ := e.geneses.PeekOrAdd(e.shard, encode); found {
			encode = earlier
		}
	}
	return encode()
}

func (r *request) genesisChunked(context.Context) (any, error) {
	chunk, _ := r.Int("chunk")
	if err := r.Err(); err != nil {
		return nil, err
	}
	if r.node.GenesisDoc == nil {
		return nil, errNoGenesis
	}
	doc, err := r.encodedGenesis()
	if err != nil {
		return nil, err
	}
	total := (len(doc) + genesisChunkBytes - 1) / genesisChunkBytes
	if chunk < 0 || chunk >= int64(total) {
		return nil, fmt.Errorf("there are %d chunks, %d is invalid (should be between 0 and %d)", total, chunk, total-1)
	}
	doc = doc[chunk*genesisChunkBytes:]
	data := base64.StdEncoding.EncodeToString(doc[:min(len(doc), genesisChunkBytes)])
	return coretypes.ResultGenesisChunk{ChunkNumber: int(chunk), TotalChunks: total, Data: data}, nil
}
