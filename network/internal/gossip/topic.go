package gossip

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/shardmint/shardmint/network/internal/drain"
)

// Verdict is a handler's judgement of a message.
type Verdict int

// The verdicts, in the order of package network's.
const (
	Accept Verdict = iota
	Ignore
	Reject
)

// Handler judges a message and takes delivery of it.
type Handler func(ctx context.Context, from peer.ID, payload []byte) Verdict

// One small message in spotCheckOdds is relayed whatever its audience. Otherwise a member could send each
// peer a different vote and never be caught.
const (
	spotCheckOdds  = 32
	spotCheckBytes = 1024
)

// Topic is a joined topic.
type Topic struct {
	router       *Router
	name         string
	maxBytes     int
	handle       Handler
	ctx          context.Context
	cancel       context.CancelFunc
	calls        drain.Calls
	handlerQueue *handlerQueue
	recent       *recent

	outbox      chan outgoing
	outboxBytes atomic.Int64

	topic       *pubsub.Topic
	unsubscribe pubsub.RelayCancelFunc
	left        sync.Once
}

// Join subscribes to a topic whose payloads have at most maxBytes.
func (r *Router) Join(name string, maxBytes int, handle Handler) (*Topic, error) {
	r.joining.Lock()
	defer r.joining.Unlock()
	topic, err := r.pubsub.Join(name)
	if err != nil {
		return nil, err
	}
	t := &Topic{
		router: r, name: name, maxBytes: maxBytes, handle: handle, topic: topic,
		handlerQueue: newHandlerQueue(maxBytes), recent: newRecent(), outbox: make(chan outgoing, queueSlots),
	}
	t.ctx, t.cancel = context.WithCancel(r.ctx)
	r.largest.Store(max(r.largest.Load(), int64(maxBytes)))
	err = errors.Join(
		topic.SetScoreParams(topicScore()),
		r.pubsub.RegisterTopicValidator(name, t.validate, pubsub.WithValidatorConcurrency(queueShares*waitingPerPeer)),
	)
	if err == nil {
		// The validator delivers the messages, so the topic needs no subscriber queue.
		t.unsubscribe, err = topic.Relay()
	}
	if err != nil {
		t.close()
		return nil, err
	}
	go t.send()
	return t, nil
}

// Leave unsubscribes, and waits briefly for the handler's calls to return.
func (t *Topic) Leave() {
	t.left.Do(func() {
		t.router.joining.Lock()
		defer t.router.joining.Unlock()
		t.unsubscribe() // first, or messages would be relayed unjudged
		t.close()
	})
	t.calls.Stop()
}

// close fails only when the router has stopped, and then nothing is left to undo.
func (t *Topic) close() {
	t.cancel()
	_ = t.router.pubsub.UnregisterTopicValidator(t.name)
	_ = t.topic.Close()
}

type outgoing struct {
	envelope
	repeat bool
}

// Publish queues a copy of payload for every peer in the topic. repeat means that the same content was
// sent before in another encoding.
func (t *Topic) Publish(payload []byte, repeat bool) {
	if t.ctx.Err() != nil {
		return
	}
	if len(payload) > t.maxBytes {
		t.router.cfg.Log.Error("a message is too large to publish", "topic", t.name, "bytes", len(payload), "limit", t.maxBytes)
		t.drop(causeTooLarge)
		return
	}
	size := int64(len(payload))
	if t.outboxBytes.Add(size) <= t.router.backlogLimit() {
		select {
		case t.outbox <- outgoing{seal(payload), repeat}:
			return
		default:
		}
	}
	t.outboxBytes.Add(-size)
	t.drop(causePublishQueue)
}

func (t *Topic) send() {
	for {
		select {
		case e := <-t.outbox:
			t.sendOne(e)
			t.outboxBytes.Add(-int64(len(e.payload())))
		case <-t.ctx.Done():
			return
		}
	}
}

func (t *Topic) sendOne(e outgoing) {
	send, again := t.recent.publish(digestOf(e.payload()), time.Now())
	if !send {
		t.drop(causeDuplicate)
		return
	}
	// Sending again means that something was lost, perhaps on a link that only
	// looks alive. So a repeat names no audience, and everyone relays it.
	if !again && !e.repeat {
		e.setAudience(t.router.links.audience(t.name, t.router.cfg.Host.ID()))
	}
	if err := t.topic.Publish(t.ctx, e.envelope); err != nil && t.ctx.Err() == nil {
		t.router.cfg.Log.Error("cannot publish", "topic", t.name, "err", err)
	}
}

// validate delivers a message, and tells gossipsub whether to relay it.
func (t *Topic) validate(_ context.Context, from peer.ID, m *pubsub.Message) pubsub.ValidationResult {
	if from == t.router.cfg.Host.ID() {
		return pubsub.ValidationAccept
	}
	e := envelope(m.Data)
	if !e.wellFormed() {
		return t.reject(from, causeRejected, "a message without an envelope")
	}
	size := len(e.payload())
	if size > t.maxBytes {
		return t.reject(from, causeTooLarge, fmt.Sprintf("a message of %d bytes, over the limit of %d,", size, t.maxBytes))
	}
	share := t.handlerQueue.admit(from, size)
	if share == nil {
		t.drop(causeHandlerQueue)
		return pubsub.ValidationIgnore
	}
	defer t.handlerQueue.free(from, size)

	s, first := t.recent.receive(digestIn(m.ID), time.Now())
	if first {
		verdict := Ignore
		t.handlerQueue.run(t.ctx, share, func() { verdict = t.deliver(from, e.payload()) })
		s.judge(verdict)
	}
	<-s.judged
	switch {
	case s.verdict == Reject:
		return t.reject(from, causeRejected, "an invalid message")
	case !first:
		t.drop(causeDuplicate)
	case s.verdict != Accept:
		t.drop(causeIgnored)
	}
	if s.verdict == Accept && t.needsRelay(from, e) && s.relayed.CompareAndSwap(false, true) {
		return pubsub.ValidationAccept
	}
	return pubsub.ValidationIgnore
}

func (t *Topic) needsRelay(from peer.ID, e envelope) bool {
	return e.audience() != t.router.links.audience(t.name, from) ||
		len(e.payload()) <= spotCheckBytes && rand.IntN(spotCheckOdds) == 0
}

func (t *Topic) deliver(from peer.ID, payload []byte) (verdict Verdict) {
	if !t.calls.Enter() {
		return Ignore
	}
	defer t.calls.Exit()
	defer func() {
		if r := recover(); r != nil {
			t.router.cfg.Log.Error("a gossip handler panicked", "topic", t.name, "peer", from, "panic", r, "stack", string(debug.Stack()))
			verdict = Ignore
		}
	}()
	return t.handle(t.ctx, from, payload)
}

func (t *Topic) reject(from peer.ID, cause, what string) pubsub.ValidationResult {
	t.drop(cause)
	t.router.cfg.Penalize(from, what+" on topic "+t.name)
	return pubsub.ValidationReject
}

func (t *Topic) drop(cause string) { t.router.drops.add(t.name, cause) }
