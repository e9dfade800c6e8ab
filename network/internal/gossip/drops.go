package gossip

import (
	"maps"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// The causes for which a message is dropped.
const (
	causePublishQueue = "publish_queue_full"
	causeHandlerQueue = "handler_queue_full"
	causeSlowPeer     = "slow_peer"
	causeTooLarge     = "too_large"
	causeDuplicate    = "duplicate"
	causeIgnored      = "ignored"
	causeRejected     = "rejected"
)

// unknownTopic stands in for the topic of a frame that was dropped unread.
const unknownTopic = "unknown"

// Drop is a topic and the cause for which messages of it were dropped.
type Drop struct{ Topic, Cause string }

// drops has keys only for topics that this node has joined.
type drops struct {
	mu     sync.Mutex
	counts map[Drop]uint64
}

func (d *drops) add(topic, cause string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.counts == nil {
		d.counts = make(map[Drop]uint64)
	}
	d.counts[Drop{topic, cause}]++
}

func (d *drops) snapshot() map[Drop]uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.counts)
}

// tracer follows gossipsub's streams and queues, whose drops are otherwise silent.
type tracer struct{ *Router }

func (t tracer) OnNewOutboundStream(p peer.ID, _ protocol.ID) { t.links.opened(p) }

// OnClosedOutboundStream ends the connection too. Gossipsub has just forgotten
// the peer's topics, and only a new connection makes the peer repeat them.
func (t tracer) OnClosedOutboundStream(p peer.ID) {
	t.links.closed(p)
	t.disconnect(p)
}

// SendRPC gives up on a peer that reads nothing. One that reads slowly never
// gets this far behind, since outStream drops its oldest messages.
func (t tracer) SendRPC(rpc *pubsub.RPC, p peer.ID) {
	size := messageBytes(rpc)
	if size == 0 {
		return
	}
	limit := 3 * t.backlogLimit()
	if backlog := t.links.addBacklog(p, size); backlog > limit && backlog-size <= limit {
		t.cfg.Log.Warn("disconnecting a peer that has stopped reading", "peer", p, "queued_bytes", backlog)
		t.disconnect(p)
	}
}

func (t tracer) SendRPCCompleted(rpc *pubsub.RPC, p peer.ID, _ time.Duration) {
	if size := messageBytes(rpc); size > 0 {
		t.links.addBacklog(p, -size)
	}
}

func (t tracer) DropRPC(rpc *pubsub.RPC, _ peer.ID) {
	for _, m := range rpc.Publish {
		t.drops.add(m.GetTopic(), causeSlowPeer)
	}
}

func (t tracer) RejectMessage(m *pubsub.Message, reason string) {
	switch reason {
	case pubsub.RejectValidationQueueFull, pubsub.RejectValidationThrottled:
		t.drops.add(m.GetTopic(), causeHandlerQueue)
	case pubsub.RejectUnexpectedSignature, pubsub.RejectUnexpectedAuthInfo:
		t.drops.add(m.GetTopic(), causeRejected)
		t.cfg.Penalize(m.ReceivedFrom, reason)
	}
}

func (t tracer) DuplicateMessage(m *pubsub.Message) { t.drops.add(m.GetTopic(), causeDuplicate) }

func (tracer) Join(string)                          {}
func (tracer) Leave(string)                         {}
func (tracer) Graft(peer.ID, string)                {}
func (tracer) Prune(peer.ID, string)                {}
func (tracer) ValidateMessage(*pubsub.Message)      {}
func (tracer) DeliverMessage(*pubsub.Message)       {}
func (tracer) UndeliverableMessage(*pubsub.Message) {}
func (tracer) ThrottlePeer(peer.ID)                 {}
func (tracer) RecvRPC(*pubsub.RPC)                  {}

func messageBytes(rpc *pubsub.RPC) (size int64) {
	for _, m := range rpc.Publish {
		size += int64(len(m.Data))
	}
	return size
}
