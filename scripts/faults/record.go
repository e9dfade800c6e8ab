package main

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/testnet"
)

// record is all that the audit judges.
type record struct {
	// genesis holds each account's first balance.
	genesis map[coin.Address]uint64
	acked   map[crypto.Hash]place
	votes   *voteLog

	// headers holds each node's chain of each shard, from height 1.
	headers [][][]header
	// blocks holds each shard's, from height 1. Supplies and accounts stand as after the last.
	blocks   [][]block
	supplies []coin.Supply
	accounts map[coin.Address]coin.Account
	logs     []string
	// smallDisk is the node whose disk was filled, or -1.
	smallDisk int
}

type block struct {
	Block struct {
		Data     struct{ Txs [][]byte }
		Evidence struct{ Evidence []json.RawMessage }
	}
}

func newRecord(l *load, votes *voteLog) *record {
	r := &record{genesis: map[coin.Address]uint64{}, acked: l.acked, votes: votes, smallDisk: -1}
	for _, a := range l.accounts {
		r.genesis[a.Address] = testnet.Balance
	}
	return r
}

// readLedger reads the blocks and the state from a full node, once the load has stopped and no
// coins are under way. If some never arrive, it reads them as they stand, for the audit to say so.
func (r *record) readLedger(ctx context.Context, c *cluster, full *node) (heights []int64, err error) {
	_ = await(ctx, patience, func() error {
		if heights, err = r.readState(ctx, c, full); err != nil {
			return err
		}
		return r.checkSupply()
	})
	if err != nil {
		return nil, err
	}
	r.blocks = make([][]block, len(heights))
	for shard, height := range heights {
		if r.blocks[shard], err = getHeights[block](ctx, full, shard, "block", height); err != nil {
			return nil, err
		}
	}
	return heights, nil
}

func (r *record) readState(ctx context.Context, c *cluster, full *node) ([]int64, error) {
	tips := c.tips(ctx)
	heights, err := full.heights(ctx)
	if err != nil {
		return nil, err
	}
	r.supplies, r.accounts = make([]coin.Supply, len(heights)), map[coin.Address]coin.Account{}
	for shard, height := range heights {
		if height < tips[shard].Height {
			return nil, fmt.Errorf("%s has shard %d to height %d of %d", full.name, shard, height, tips[shard].Height)
		}
		value, err := full.query(ctx, uint32(shard), height, coin.QuerySupply, []byte{0})
		if err != nil {
			return nil, err
		}
		if r.supplies[shard], err = coin.DecodeSupply(value); err != nil {
			return nil, err
		}
	}
	for address := range r.genesis {
		shard := address.Shard(c.Genesis.Shards)
		value, err := full.query(ctx, shard, heights[shard], coin.QueryAccount, address[:])
		if err != nil {
			return nil, err
		}
		if r.accounts[address], err = coin.DecodeAccount(value); err != nil {
			return nil, err
		}
	}
	return heights, nil
}

// readNodes reads every node's headers and log.
func (r *record) readNodes(ctx context.Context, nodes []*node, heights []int64) error {
	r.headers, r.logs = make([][][]header, len(nodes)), make([]string, len(nodes))
	return each(nodes, func(n *node) (err error) {
		if r.headers[n.index], err = n.chains(ctx, heights); err != nil {
			return err
		}
		r.logs[n.index], err = n.log()
		return err
	})
}

// chains returns the node's headers of each shard, up to the given heights or as far as it has them.
func (n *node) chains(ctx context.Context, heights []int64) ([][]header, error) {
	own, err := n.heights(ctx)
	if err != nil {
		return nil, err
	}
	chains := make([][]header, len(heights))
	for shard, height := range heights {
		if chains[shard], err = getHeights[header](ctx, n, shard, "header", min(height, own[shard])); err != nil {
			return nil, err
		}
	}
	return chains, nil
}
