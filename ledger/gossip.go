package ledger

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/ledger/internal/mempool"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// A transaction is sent at once if none was sent in the last batchEvery. Under load, they form batches.
	batchEvery = 20 * time.Millisecond
	batchBytes = 512 << 10
	// A transaction that has not been gossiped for this long is broadcast again, up to rebroadcastBytes
	// every rebroadcastEvery.
	rebroadcastOwnAfter, rebroadcastOthersAfter = 2 * time.Second, 10 * time.Second
	rebroadcastEvery                            = time.Second
	rebroadcastBytes                            = 256 << 10
	// checkWait is how long gossip waits for the results of CheckTx before it drops a batch unrelayed.
	checkWait = time.Second
	framing   = 1 << 10
	// txsTag begins a pb.Gossip of transactions, which is written and read in place to save a copy.
	txsTag = 1<<3 | byte(protowire.BytesType)
)

// gossip is the shard's topic of transactions, which also carries miners' announcements.
type gossip struct {
	l     *Ledger
	topic *network.Subscription
	// maxBytes comes from genesis, because all nodes must agree on it.
	maxBytes      int
	announcements announcements

	mu     sync.Mutex
	outbox []wire.Tx
	filled chan struct{}
}

func newGossip(l *Ledger) *gossip {
	largest := l.cfg.Genesis.ConsensusParams.Block.MaxBytes
	if largest < 0 {
		largest = leastCeiling
	}
	return &gossip{l: l, maxBytes: int(max(min(largest, l.ceiling), 4*batchBytes)), filled: make(chan struct{}, 1)}
}

func (g *gossip) join() (leave func(), err error) {
	if g.topic, err = g.l.cfg.Host.Join(network.TxsTopic(g.l.cfg.Shard), g.maxBytes+framing, g.handle); err != nil {
		return nil, err
	}
	return g.topic.Leave, nil
}

// send queues transactions of this node's clients. The mempool bounds how many there can be.
func (g *gossip) send(txs []wire.Tx) {
	if len(txs) == 0 || !g.l.cfg.Mempool.Broadcast {
		return
	}
	g.mu.Lock()
	g.outbox = append(g.outbox, txs...)
	g.mu.Unlock()
	select {
	case g.filled <- struct{}{}:
	default:
	}
}

func (g *gossip) run(ctx context.Context) error {
	if !g.l.cfg.Mempool.Broadcast {
		return nil
	}
	repeat := time.NewTicker(rebroadcastEvery)
	defer repeat.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case now := <-repeat.C:
			g.publishTxs(g.l.pool.DueForRebroadcast(now, rebroadcastOwnAfter, rebroadcastOthersAfter, rebroadcastBytes))
		case <-g.filled:
			g.mu.Lock()
			txs := g.outbox
			g.outbox = nil
			g.mu.Unlock()
			g.publishTxs(txs)
			if err := sleep(ctx, batchEvery); err != nil {
				return err
			}
		}
	}
}

// Spread returns the set of those transactions that the shard's other nodes should have by now.
func (l *Ledger) Spread(txs []wire.Tx) wire.Bitmap {
	if !l.cfg.Mempool.Broadcast {
		return nil
	}
	return l.pool.Spread(txs, batchEvery*3/2)
}

// Find sets the Bytes of each transaction that has none, if the mempool holds one of that Hash.
func (l *Ledger) Find(txs []wire.Tx) { l.pool.Find(txs) }

// HandOver sends the shard's other nodes every pending transaction of this node's clients, before
// it leaves the shard.
func (l *Ledger) HandOver() {
	l.gossip.publishTxs(l.pool.DueForRebroadcast(time.Now(), 0, rebroadcastOwnAfter, math.MaxInt))
}

func (g *gossip) publishTxs(txs []wire.Tx) {
	for len(txs) > 0 {
		count, size := 1, txs[0].Size()
		for ; count < min(len(txs), wire.MaxBlockTxs) && size+txs[count].Size() <= batchBytes; count++ {
			size += txs[count].Size()
		}
		if size <= int64(g.maxBytes) {
			g.topic.Publish(wire.AppendTxs([]byte{txsTag}, txs[:count]))
		}
		txs = txs[count:]
	}
}

func (g *gossip) handle(ctx context.Context, _ network.PeerID, data []byte) network.Verdict {
	if len(data) > 0 && data[0] == txsTag {
		if txs, size := protowire.ConsumeBytes(data[1:]); size == len(data)-1 {
			return g.takeTxs(ctx, txs)
		}
	}
	var message pb.Gossip
	if proto.Unmarshal(data, &message) != nil {
		return network.Reject
	}
	switch kind := message.GetKind().(type) {
	case *pb.Gossip_Txs:
		return g.takeTxs(ctx, kind.Txs)
	case *pb.Gossip_Announcement:
		return g.takeAnnouncement(kind.Announcement)
	}
	return network.Ignore // A later version may add kinds of message.
}

// takeTxs relays a batch if it had a new transaction and at most half were refused. An honest peer's
// transaction can be refused here, so a refusal does not count against the peer.
func (g *gossip) takeTxs(ctx context.Context, data []byte) network.Verdict {
	txs, err := wire.DecodeTxs(data)
	if err != nil {
		return network.Reject
	}
	var admitted, refused, open atomic.Int64
	checked := make(chan struct{})
	open.Store(int64(len(txs)) + 1)
	settle := func() {
		if open.Add(-1) == 0 {
			close(checked)
		}
	}
	done := func(answer *abci.ResponseCheckTx, err error) {
		if err == nil && answer.IsOK() {
			admitted.Add(1)
		} else if !errors.Is(err, mempool.ErrDuplicate) {
			refused.Add(1)
		}
		settle()
	}
	verdict := network.Accept
	for _, tx := range txs {
		if err := g.l.pool.Submit(tx, false, done); err != nil {
			if done(nil, err); errors.Is(err, mempool.ErrReserved) {
				verdict = network.Reject
			}
		}
	}
	settle()
	if verdict == network.Reject {
		return verdict
	}
	ctx, cancel := context.WithTimeout(ctx, checkWait)
	defer cancel()
	if !g.l.cfg.Mempool.Broadcast || await(ctx, checked) != nil || admitted.Load() == 0 || refused.Load() > int64(len(txs))/2 {
		return network.Ignore
	}
	return network.Accept
}
