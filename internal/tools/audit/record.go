package audit

import (
	"context"
	"fmt"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// Record is all that the audit judges.
type Record struct {
	// Headers holds each node's chain of each shard, and Logs each node's log, in JSON.
	Headers [][][]Header
	Logs    []string
	// Excused, if set, says whether a fault that was injected explains an error in a node's log.
	Excused func(node int, line string) bool
	// Cheats are the miners that were made to sign twice, by their addresses in hex.
	Cheats []string

	// genesis holds each account's first balance.
	genesis map[coin.Address]uint64
	acked   map[crypto.Hash]place
	votes   *Votes
	// blocks holds each shard's, from height 1. Supplies and accounts stand as after the last.
	blocks   [][]block
	supplies []coin.Supply
	accounts map[coin.Address]coin.Account
}

type block struct {
	Block struct {
		Data     struct{ Txs [][]byte }
		Evidence struct{ Evidence []evidence }
	}
}

type evidence struct {
	Value struct {
		Vote vote `json:"vote_a"`
	}
}

// NewRecord begins the record of a load that has stopped.
func NewRecord(l *Load, votes *Votes) *Record {
	r := &Record{genesis: map[coin.Address]uint64{}, acked: l.acked, votes: votes}
	for _, a := range l.accounts {
		r.genesis[a.Address] = testnet.Balance
	}
	return r
}

// ReadLedger reads the blocks and the state from a full node, once no coins are under way. If some
// never arrive, it reads them as they stand, for the audit to say so.
func (r *Record) ReadLedger(ctx context.Context, n Network, full *Client) (heights []int64, err error) {
	tips := n.Tips(ctx)
	_ = Await(ctx, Patience, func() error {
		if heights, err = full.Heights(ctx); err != nil {
			return err
		}
		for shard, height := range heights {
			if height < tips[shard].Height {
				err = fmt.Errorf("%w: %s has shard %d to height %d of %d", ErrBehind, full.Name, shard, height, tips[shard].Height)
				return err
			}
		}
		if err = r.readState(ctx, full, heights); err != nil {
			return err
		}
		return r.checkSupply()
	})
	if err != nil {
		return nil, err
	}
	r.blocks = make([][]block, len(heights))
	for shard, height := range heights {
		if r.blocks[shard], err = getHeights[block](ctx, full, shard, "block", 1, height); err != nil {
			return nil, err
		}
	}
	return heights, nil
}

func (r *Record) readState(ctx context.Context, full *Client, heights []int64) (err error) {
	r.supplies, r.accounts = make([]coin.Supply, len(heights)), map[coin.Address]coin.Account{}
	for shard, height := range heights {
		value, err := full.Query(ctx, uint32(shard), height, coin.QuerySupply, []byte{0})
		if err != nil {
			return err
		}
		if r.supplies[shard], err = coin.DecodeSupply(value); err != nil {
			return err
		}
	}
	for address := range r.genesis {
		shard := address.Shard(uint32(len(heights)))
		if r.accounts[address], err = full.account(ctx, shard, heights[shard], address); err != nil {
			return err
		}
	}
	return nil
}

// ReadHeaders reads every node's headers. It tries again for a node that prunes as it is read.
func (r *Record) ReadHeaders(ctx context.Context, n Network, heights []int64) error {
	r.Headers = make([][][]Header, len(n.Clients))
	return n.each(func(i int, c *Client) error {
		return Await(ctx, Patience, func() (err error) {
			r.Headers[i], err = c.Chains(ctx, heights)
			return err
		})
	})
}

// Handovers counts the changes of committee in the first node's chains.
func (r *Record) Handovers() (count int) {
	for _, chain := range r.Headers[0] {
		for i := 1; i < len(chain); i++ {
			if chain[i].Header.Committee.String() != chain[i-1].Header.Committee.String() {
				count++
			}
		}
	}
	return count
}

// Evidence counts the pieces of evidence in the blocks.
func (r *Record) Evidence() (count int) {
	for _, blocks := range r.blocks {
		for _, b := range blocks {
			count += len(b.Block.Evidence.Evidence)
		}
	}
	return count
}
