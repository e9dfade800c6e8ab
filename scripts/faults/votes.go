package main

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/coder/websocket"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

// ballot is an occasion on which a miner may sign one block only.
type ballot struct {
	shard  uint32
	height int64
	round  int32
	step   cmtproto.SignedMsgType
	miner  string
}

// voteLog gathers the votes that any miner has seen. So it finds a miner that signs
// twice even if no node sees both signatures, as across a partition or a restart.
type voteLog struct {
	mu        sync.Mutex
	signed    map[ballot]string
	conflicts []error
}

func newVoteLog() *voteLog { return &voteLog{signed: map[ballot]string{}} }

func (v *voteLog) add(b ballot, block string) {
	if b.step == cmtproto.UnknownType {
		return // That is BA, in which a member may sign several values.
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if earlier, ok := v.signed[b]; !ok {
		v.signed[b] = block
	} else if earlier != block {
		v.conflicts = append(v.conflicts, fmt.Errorf("miner %s signed both %.12s and %.12s as its %s of shard %d, height %d, round %d",
			b.miner, earlier, block, b.step, b.shard, b.height, b.round))
	}
}

// start follows every shard on every miner that holds it, until stop is called.
func (v *voteLog) start(ctx context.Context, c *cluster) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var followers sync.WaitGroup
	for _, n := range c.nodes {
		for shard := uint32(0); n.MinerKey != nil && shard < c.Genesis.Shards; shard++ {
			followers.Go(func() {
				for ok := true; ok; ok = sleep(ctx, 300*time.Millisecond) {
					if n.holds(ctx, shard) {
						_ = v.follow(ctx, n, shard) // Faults end subscriptions all the time.
					}
				}
			})
		}
	}
	return func() { cancel(); followers.Wait() }
}

func (n *node) holds(ctx context.Context, shard uint32) bool {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	shards, err := n.shards(ctx)
	return err == nil && shards[shard].Held
}

func (v *voteLog) follow(ctx context.Context, n *node, shard uint32) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer cancel()
		for sleep(ctx, 2*time.Second) && n.holds(ctx, shard) {
		}
	}()
	socket, _, err := websocket.Dial(ctx, fmt.Sprintf("%s/shard/%d/websocket", n.URL(), shard), &websocket.DialOptions{HTTPClient: n.client}) //nolint:bodyclose // The library closes it.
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
			Data struct{ Value struct{ Vote *voteEvent } }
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

type voteEvent struct {
	Type   cmtproto.SignedMsgType
	Height int64 `json:"height,string"`
	Round  int32
	Miner  string                `json:"validator_address"`
	Block  struct{ Hash string } `json:"block_id"`
}
