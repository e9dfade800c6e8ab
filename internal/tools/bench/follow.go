package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/coder/websocket"
)

// NewBlockEvents comes once the application has committed a block, and carries none of its transactions.
const subscribeCall = `{"jsonrpc":"2.0","id":1,"method":"subscribe","params":{"query":"tm.event='NewBlockEvents'"}}`

// announced is when a node said that it had committed a block.
type announced struct {
	at  time.Time
	txs int64
}

// follower notes one node's blocks of one shard.
type follower struct {
	mu     sync.Mutex
	blocks map[int64]announced
	last   announced
	txs    int64
	err    error
}

type event struct {
	Error  *rpcError
	Result struct {
		Data struct {
			Value struct {
				Height int64 `json:"height,string"`
				NumTxs int64 `json:"num_txs,string"`
			}
		}
	}
}

// follow subscribes, and then notes blocks until ctx ends.
func follow(ctx context.Context, url string) (*follower, error) {
	conn, _, err := websocket.Dial(ctx, url+"/websocket", nil) //nolint:bodyclose // The connection owns the body.
	if err != nil {
		return nil, fmt.Errorf("subscribe to %s: %w", url, err)
	}
	conn.SetReadLimit(maxAnswerBytes)
	if err = conn.Write(ctx, websocket.MessageText, []byte(subscribeCall)); err == nil {
		_, err = readEvent(ctx, conn)
	}
	if err != nil {
		_ = conn.CloseNow()
		return nil, fmt.Errorf("subscribe to %s: %w", url, err)
	}
	f := &follower{blocks: map[int64]announced{}}
	go func() {
		defer func() { _ = conn.CloseNow() }()
		for {
			e, err := readEvent(ctx, conn)
			f.mu.Lock()
			if block := e.Result.Data.Value; err != nil {
				f.err = fmt.Errorf("%s stopped announcing blocks: %w", url, err)
			} else if block.Height > 0 {
				f.last = announced{time.Now(), block.NumTxs}
				f.blocks[block.Height], f.txs = f.last, f.txs+block.NumTxs
			}
			if f.mu.Unlock(); err != nil {
				return
			}
		}
	}()
	return f, nil
}

func readEvent(ctx context.Context, conn *websocket.Conn) (e event, err error) {
	_, data, err := conn.Read(ctx)
	if err != nil {
		return e, err
	}
	if err = json.Unmarshal(data, &e); err == nil && e.Error != nil {
		err = e.Error
	}
	return e, err
}

// status returns how many transactions the blocks so far had, and whether the last had none.
func (f *follower) status() (txs int64, quiet bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.txs, f.last.txs == 0, f.err
}

func (f *follower) seen() map[int64]announced {
	f.mu.Lock()
	defer f.mu.Unlock()
	blocks := make(map[int64]announced, len(f.blocks))
	for height, block := range f.blocks {
		if block.txs > 0 {
			blocks[height] = block
		}
	}
	return blocks
}
