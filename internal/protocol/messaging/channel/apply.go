package channel

import (
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Outcome is what a block did, for the node to store.
type Outcome struct {
	// Deliveries has an entry for each message that the block read, so for its leading transactions.
	Deliveries []Delivery
	// Sent has a message for each send event of the block and its successful transactions, in order. A
	// message that could not be sent appears as its bounce.
	Sent []crossshard.Message
	// Segments hold all that the block added to its channels, bounces too.
	Segments []Segment
	// Malformed is the error of the first event that could not be read, if any.
	Malformed error
}

// Delivery is a message that a block read.
type Delivery struct {
	Message crossshard.Message
	// Bounce is the message that returns it to its sender, or nil.
	Bounce *crossshard.Message
}

// Apply returns the state after a decided block. It needs nothing but the block and its results:
// the voters have checked the proofs against their headers. Nothing that an application emits makes
// it fail, because every member would then halt.
func (s State) Apply(txs []wire.Tx, proofs []byte, results *abci.ResponseFinalizeBlock) (State, Outcome, error) {
	if got := len(results.GetTxResults()); got != len(txs) {
		return State{}, Outcome{}, fmt.Errorf("the application gave %d results for %d transactions", got, len(txs))
	}
	e := execution{State: s.next()}
	for _, tx := range txs {
		m, ok := crossshard.Parse(tx.Bytes)
		if !ok {
			break
		}
		e.Deliveries = append(e.Deliveries, Delivery{Message: m})
	}
	// Acknowledgements come first, so that the block's own messages can use the backlog that they free.
	if _, err := e.take(txs[:len(e.Deliveries)], proofs); err != nil {
		return State{}, Outcome{}, err
	}
	for i, result := range results.GetTxResults() {
		if result.GetCode() == abci.CodeTypeOK {
			e.sendAll(result.GetEvents(), txs[i].Hash)
		} else if i < len(e.Deliveries) {
			e.refuse(&e.Deliveries[i])
		}
	}
	e.sendAll(results.GetEvents(), crypto.Hash{})
	for peer, run := range e.added {
		if len(run) > 0 {
			l := &e.links[peer]
			e.Segments, l.out = cut(e.Segments, uint32(peer), l.out, run)
			l.news |= newsSent
		}
	}
	e.seal()
	return e.State, e.Outcome, nil
}

// execution is a block that is being applied.
type execution struct {
	State
	Outcome
	// added holds, by peer, the block's messages. They count in sentBytes and are not yet in the tree.
	added [][]wire.Tx
}

func (e *execution) sendAll(events []abci.Event, origin crypto.Hash) {
	for i := range events {
		if events[i].Type == crossshard.SendEvent {
			e.Sent = append(e.Sent, e.send(events[i], origin))
		}
	}
}

// send puts a message in its channel, or its bounce in the shard's channel to itself.
func (e *execution) send(event abci.Event, origin crypto.Hash) crossshard.Message {
	to, payload, err := crossshard.ParseSend(event)
	m := crossshard.Message{Destination: to, Origin: origin, Payload: payload}
	switch {
	case err != nil:
		m.Bounce = crossshard.Malformed
		if e.Malformed == nil {
			e.Malformed = err
		}
	case to >= e.params.Shards:
		m.Bounce = crossshard.NoSuchShard
	case int64(len(payload)) > e.params.MaxPayloadBytes:
		m.Bounce = crossshard.TooLarge
	case !e.params.admits(e.links[to].acked, e.tallyWith(to, payload)):
		m.Bounce = crossshard.Backlog
	}
	if m.Bounce != 0 {
		m.Destination, m.Target = e.params.Shard, to
		m.Payload = payload[:min(int64(len(payload)), e.params.MaxPayloadBytes)]
	}
	return e.add(m)
}

// refuse returns a message to its sender, whatever the backlog. A bounce never bounces.
func (e *execution) refuse(d *Delivery) {
	if m := d.Message; m.Bounce == 0 {
		d.Bounce = new(e.add(crossshard.Message{
			Destination: m.Source, Origin: m.Origin, Bounce: crossshard.Refused, Target: m.Destination, Payload: m.Payload,
		}))
	}
}

// tallyWith measures a channel as it would be with one more message.
func (e *execution) tallyWith(to uint32, payload []byte) tally {
	if e.added == nil {
		e.added = make([][]wire.Tx, e.params.Shards)
	}
	l := &e.links[to]
	return tally{l.out.end + uint64(len(e.added[to])) + 1, l.sentBytes + uint64(len(payload))}
}

// add gives a message the next sequence number in its channel.
func (e *execution) add(m crossshard.Message) crossshard.Message {
	sent := e.tallyWith(m.Destination, m.Payload)
	m.Source, m.Sequence = e.params.Shard, sent.messages-1
	e.added[m.Destination] = append(e.added[m.Destination], wire.NewTx(m.Tx()))
	e.links[m.Destination].sentBytes = sent.bytes
	return m
}
