package network

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/shardmint/shardmint/network/internal/gossip"
)

// MaxMessageBytes is the largest message that a topic can be joined for.
const MaxMessageBytes = gossip.MaxMessageBytes

const (
	headersKind   = "headers"
	evidenceKind  = "evidence"
	consensusKind = "consensus"
	proposalsKind = "proposals"
	txsKind       = "txs"
)

// Topic is a stream of gossip. Topics are comparable.
type Topic struct {
	kind  string
	shard uint32
}

// HeadersTopic carries the certified headers of all shards.
func HeadersTopic() Topic { return Topic{kind: headersKind} }

// EvidenceTopic carries proof of misbehaviour, from any shard.
func EvidenceTopic() Topic { return Topic{kind: evidenceKind} }

// ConsensusTopic carries a shard's votes. Joining it tells peers
// that this node holds the shard.
func ConsensusTopic(shard uint32) Topic { return Topic{consensusKind, shard} }

// ProposalsTopic carries a shard's blocks, so that checking them holds up no vote.
func ProposalsTopic(shard uint32) Topic { return Topic{proposalsKind, shard} }

// TxsTopic carries a shard's pending transactions.
func TxsTopic(shard uint32) Topic { return Topic{txsKind, shard} }

// String returns the topic's name on the wire, such as "headers" or "txs/3".
func (t Topic) String() string {
	if t.kind == consensusKind || t.kind == proposalsKind || t.kind == txsKind {
		return t.kind + "/" + strconv.FormatUint(uint64(t.shard), 10)
	}
	return t.kind
}

func parseTopic(name string) (Topic, bool) {
	kind, number, _ := strings.Cut(name, "/")
	shard, _ := strconv.ParseUint(number, 10, 32) // a bad number fails the comparison below
	t := Topic{kind, uint32(shard)}
	switch kind {
	case headersKind, evidenceKind, consensusKind, proposalsKind, txsKind:
		return t, t.String() == name
	}
	return t, false
}

// Verdict is a handler's judgement of a message.
type Verdict int

const (
	// Accept lets the message be relayed.
	Accept = Verdict(gossip.Accept)
	// Ignore drops a message that an honest peer may have sent: one that is
	// stale, or that this node cannot check yet.
	Ignore = Verdict(gossip.Ignore)
	// Reject drops a provably invalid message and penalizes its sender.
	Reject = Verdict(gossip.Reject)
)

// Handler both validates a message before it is relayed and receives it. from is the peer that passed it
// on, not its author.
//
// Calls are concurrent, up to a bound, and so in no fixed order. A call may block for about a second. It
// may keep data and must not change it. The node's own publications are not handled. ctx ends when the
// topic is left.
type Handler func(ctx context.Context, from PeerID, data []byte) Verdict

// Subscription is a joined topic.
type Subscription struct {
	topic  *gossip.Topic
	unhold func()
}

// Join subscribes to a topic whose messages have at most maxBytes. Zero means
// 9 MiB for a consensus or proposals topic and 2 MiB for any other. A larger
// message counts against its sender, so all nodes must use the same limit.
func (h *Host) Join(t Topic, maxBytes int, handle Handler) (*Subscription, error) {
	router, defaultBytes := h.chain, 2<<20
	switch t.kind {
	case consensusKind, proposalsKind:
		defaultBytes = 9 << 20
	case txsKind:
		router = h.txs
	}
	switch {
	case h.cfg.SeedOnly:
		return nil, fmt.Errorf("cannot join topic %s: a seed takes no part in gossip", t)
	case t == Topic{} || handle == nil:
		return nil, errors.New("cannot join without a topic and a handler")
	case maxBytes < 0 || maxBytes > MaxMessageBytes:
		return nil, fmt.Errorf("cannot join topic %s for messages of %d bytes: the limit is %d", t, maxBytes, MaxMessageBytes)
	case maxBytes == 0:
		maxBytes = defaultBytes
	}
	topic, err := router.Join(t.String(), maxBytes, func(ctx context.Context, from PeerID, data []byte) gossip.Verdict {
		return gossip.Verdict(handle(ctx, from, data))
	})
	if err != nil {
		return nil, fmt.Errorf("cannot join topic %s: %w", t, err)
	}
	h.hold(t, true)
	return &Subscription{topic: topic, unhold: sync.OnceFunc(func() { h.hold(t, false) })}, nil
}

// Publish sends a copy of data to the topic. It never blocks: when the queue is
// full the message is dropped and counted. Equal data published within 300 ms
// is one message; later it is delivered again.
func (s *Subscription) Publish(data []byte) { s.topic.Publish(data, false) }

// Repeat is Publish for what was sent before in another form. Every node relays
// it, also to peers that should have heard it directly.
func (s *Subscription) Repeat(data []byte) { s.topic.Publish(data, true) }

// Leave ends the subscription, after which the topic can be joined again. It
// cancels the handler's calls and waits up to two seconds for them.
func (s *Subscription) Leave() {
	s.unhold()
	s.topic.Leave()
}

func (h *Host) startGossip() (err error) {
	if h.cfg.SeedOnly {
		return nil
	}
	start := func(id protocol.ID, txs bool) (*gossip.Router, error) {
		return gossip.New(h.ctx, gossip.Config{
			Host: h.libp2p, Protocol: id, Direct: h.cfg.private, Log: h.log, Penalize: h.Penalize,
			Offences: func(p PeerID) int { return h.gater.record.Offences(p, time.Now()) },
			Carries: func(name string) bool {
				t, ok := parseTopic(name)
				return ok && (t.kind == txsKind) == txs
			},
		})
	}
	if h.chain, err = start("/shardmint/gossip/chain/1", false); err != nil {
		return err
	}
	h.txs, err = start("/shardmint/gossip/txs/1", true)
	return err
}
