package relayer

import (
	"errors"
	"fmt"
	"math"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer/internal/pb"
	"github.com/shardmint/shardmint/wire"
)

// These bound what one look-up reads. The whole log is in the transaction's result.
const (
	receiptsPerEntry = 256
	maxLogBytes      = 1 << 10
)

// damaged returns the error for a stored record that does not decode. It names the folder and the remedy.
func (r *Relayer) damaged(what string) error {
	return r.cfg.DB.Damaged(fmt.Errorf("cross-shard messages: cannot decode %s", what))
}

// envelope encodes a message without its payload, in crossshard.HeaderBytes.
func envelope(m crossshard.Message) []byte {
	m.Payload = nil
	return m.Tx()
}

// sentEntries indexes a block's messages under the transactions that sent them.
func sentEntries(height int64, sent []crossshard.Message) []entry {
	byTx := make(map[crypto.Hash][]byte, len(sent))
	for _, m := range sent {
		if origin := crypto.Hash(m.Origin); !origin.IsZero() {
			byTx[origin] = append(byTx[origin], envelope(m)...)
		}
	}
	entries := make([]entry, 0, len(byTx))
	for tx, value := range byTx {
		entries = append(entries, entry{sentKey(tx, height), value})
	}
	return entries
}

// Sent returns the messages that a committed transaction sent, in order and without payloads. A
// message that could not be sent appears as its bounce. The height is 0 if it sent none or has been
// pruned.
func (r *Relayer) Sent(hash crypto.Hash) (height int64, messages []crossshard.Message, err error) {
	key, value, err := r.find(sentPrefix(hash), sentPrefix(hash))
	if key == nil {
		return 0, nil, err
	}
	for tx := range slices.Chunk(value, crossshard.HeaderBytes) {
		m, ok := crossshard.Parse(tx)
		if !ok {
			return 0, nil, r.damaged("the record of what a transaction sent")
		}
		messages = append(messages, m)
	}
	return int64(^suffix(key)), messages, nil
}

// receiptEntries groups the receipts of a block by source, many to an entry.
func receiptEntries(height int64, deliveries []channel.Delivery, txs []wire.Tx, results []*abci.ExecTxResult) ([]entry, error) {
	bySource := make(map[uint32][]int)
	for i := range deliveries {
		source := deliveries[i].Message.Source
		bySource[source] = append(bySource[source], i)
	}
	var entries []entry
	for source, indexes := range bySource {
		for run := range slices.Chunk(indexes, receiptsPerEntry) {
			record := &pb.Receipts{Height: height, Receipts: make([]*pb.Receipt, len(run))}
			for at, i := range run {
				log := results[i].GetLog()
				record.Receipts[at] = &pb.Receipt{Tx: txs[i].Hash[:], Code: results[i].GetCode(), Log: []byte(log[:min(len(log), maxLogBytes)])}
				if bounce := deliveries[i].Bounce; bounce != nil {
					record.Receipts[at].Bounce = envelope(*bounce)
				}
			}
			value, err := proto.Marshal(record)
			if err != nil {
				return nil, err
			}
			last := deliveries[run[len(run)-1]].Message
			entries = append(entries, entry{runKey(receiptTable, source, last.Sequence+1), value})
		}
	}
	return entries, nil
}

// Received returns the receipt of a message, or nil while it is unread. The receipt is empty if the
// message was read before this node's history begins. Its bounce has no payload.
func (r *Relayer) Received(source uint32, sequence uint64) (*receipt.Receipt, error) {
	if source >= r.cfg.Params.Shards {
		return nil, fmt.Errorf("there is no shard %d", source)
	}
	// The count comes first: a receipt is stored before Advance counts it, so one that is counted
	// and then not found has been pruned.
	var absent *receipt.Receipt
	r.mu.Lock()
	if r.tip != nil && sequence < r.tip.Counts(source).Read {
		absent = &receipt.Receipt{}
	}
	r.mu.Unlock()
	if sequence == math.MaxUint64 {
		return nil, nil
	}
	key, value, err := r.find(peerPrefix(receiptTable, source), runKey(receiptTable, source, sequence+1))
	if err != nil {
		return nil, err
	}
	var record pb.Receipts
	if proto.Unmarshal(value, &record) != nil {
		return nil, r.damaged("a receipt")
	}
	receipts := record.GetReceipts()
	if key == nil || suffix(key)-sequence > uint64(len(receipts)) {
		return absent, nil
	}
	stored := receipts[len(receipts)-int(suffix(key)-sequence)]
	if len(stored.GetTx()) != len(crypto.Hash{}) {
		return nil, r.damaged("a receipt")
	}
	found := &receipt.Receipt{Height: record.GetHeight(), Tx: crypto.Hash(stored.GetTx()), Code: stored.GetCode(), Log: string(stored.GetLog())}
	if bounce, ok := crossshard.Parse(stored.GetBounce()); ok {
		found.Bounce = &bounce
	}
	return found, nil
}

// find returns the first entry with a prefix from a key on. Its key is nil if there is none.
func (r *Relayer) find(prefix, from []byte) (key, value []byte, err error) {
	err = r.scan(prefix, func(it *store.Iterator) (err error) {
		key, value, err = r.seek(it, from)
		return err
	})
	if err != nil {
		return nil, nil, ignoreNotFound(err)
	}
	return key, value, nil
}

func ignoreNotFound(err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	return err
}
