package audit

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/coder/websocket"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// ballot is a step at which a miner may sign one block only.
type ballot struct {
	shard  uint32
	height int64
	round  int32
	step   cmtproto.SignedMsgType
	miner  string
}

// Votes gathers the votes that any miner has seen. So it finds a miner that signs
// twice even if no node sees both signatures, as across a partition or a restart.
type Votes struct {
	mu        sync.Mutex
	signed    map[ballot]string
	conflicts []conflict
}

// NewVotes returns an empty log.
func NewVotes() *Votes { return &Votes{signed: map[ballot]string{}} }

type conflict struct {
	ballot
	first, second string
}

// Signed notes a ballot that a miner has signed.
func (v *Votes) Signed(miner crypto.Address, b wire.Ballot) {
	steps := map[wire.Step]cmtproto.SignedMsgType{wire.StepPropose: cmtproto.ProposalType, wire.StepGC1: cmtproto.PrevoteType, wire.StepGC2: cmtproto.PrecommitType}
	v.add(ballot{b.Shard, b.Height, int32(b.Round), steps[b.Step], miner.String()}, b.Block.String())
}

func (v *Votes) add(b ballot, block string) {
	if b.step == cmtproto.UnknownType {
		return // That is BA, in which a member may sign several values.
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if earlier, ok := v.signed[b]; !ok {
		v.signed[b] = block
	} else if earlier != block {
		v.conflicts = append(v.conflicts, conflict{b, earlier, block})
	}
}

// Count returns the number of different ballots.
func (v *Votes) Count() int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.signed)
}

// Conflict describes the first case of signing twice by a miner that is not among the cheats.
func (v *Votes) Conflict(cheats []string) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, c := range v.conflicts {
		if !slices.Contains(cheats, c.miner) {
			return fmt.Errorf("miner %s signed both %.12s and %.12s as its %s of shard %d, height %d, round %d",
				c.miner, c.first, c.second, c.step, c.shard, c.height, c.round)
		}
	}
	return nil
}

// Follow subscribes to the votes of every shard on each of the nodes that holds it, until stop is called.
func (v *Votes) Follow(ctx context.Context, miners Network) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var followers sync.WaitGroup
	for _, c := range miners.Clients {
		for shard := range miners.Genesis.Shards {
			followers.Go(func() {
				for ok := true; ok; ok = Sleep(ctx, 300*time.Millisecond) {
					if c.holds(ctx, shard) {
						_ = v.follow(ctx, c, shard) // Faults end subscriptions all the time.
					}
				}
			})
		}
	}
	return func() { cancel(); followers.Wait() }
}

func (c *Client) holds(ctx context.Context, shard uint32) bool {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	shards, err := c.Shards(ctx)
	return err == nil && shards[shard].Held
}

func (v *Votes) follow(ctx context.Context, c *Client, shard uint32) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer cancel()
		for Sleep(ctx, 2*time.Second) && c.holds(ctx, shard) {
		}
	}()
	socket, _, err := websocket.Dial(ctx, fmt.Sprintf("%s/shard/%d/websocket", c.URL, shard), &websocket.DialOptions{HTTPClient: c.HTTP}) //nolint:bodyclose // The library closes it.
	if err != nil {
		return err
	}
	defer func() { _ = socket.CloseNow() }()
	request := `{"jsonrpc":"2.0","id":1,"method":"subscribe","params":{"query":"tm.event='Vote'"}}`
	if err := socket.Write(ctx, websocket.MessageText, []byte(request)); err != nil {
		return err
	}
	for {
		_, message, err := socket.Read(ctx)
		if err != nil {
			return err
		}
		var event answer[struct {
			Data struct{ Value struct{ Vote *vote } }
		}]
		if err := json.Unmarshal(message, &event); err != nil {
			return err
		}
		result, err := event.unpack()
		if err != nil {
			return err
		}
		if e := result.Data.Value.Vote; e != nil {
			v.add(ballot{shard, e.Height, e.Round, e.Type, e.Miner}, e.Block.Hash)
		}
	}
}

type vote struct {
	Type   cmtproto.SignedMsgType
	Height int64 `json:"height,string"`
	Round  int32
	Miner  string                `json:"validator_address"`
	Block  struct{ Hash string } `json:"block_id"`
}
