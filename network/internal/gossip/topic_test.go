package gossip

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
)

const topicName = "consensus/0"

func subscribe(l *links, p peer.ID, topics ...string) *pubsub.RPC {
	rpc := new(pubsub.RPC)
	for _, topic := range topics {
		rpc.Subscriptions = append(rpc.Subscriptions, &pb.RPC_SubOpts{Topicid: &topic, Subscribe: proto.Bool(true)})
	}
	l.opened(p)
	_ = l.inspect(p, rpc)
	return rpc
}

func view(self peer.ID, peers ...peer.ID) *links {
	l := newLinks(self, func(topic string) bool { return topic != "foreign" })
	for _, p := range peers {
		subscribe(l, p, topicName)
	}
	return l
}

type namedHost struct{ host.Host }

func (namedHost) ID() peer.ID { return "x" }

// offline is the topic of a node x whose peers are a and b, without a network.
func offline(t *testing.T, handle Handler) *Topic {
	router := &Router{links: view("x", "a", "b"), cfg: Config{Host: namedHost{}, Log: slog.New(slog.DiscardHandler)}}
	return &Topic{
		router: router, name: topicName, maxBytes: 1 << 20, handle: handle, ctx: t.Context(),
		handlerQueue: newHandlerQueue(1 << 20), recent: newRecent(), outbox: make(chan outgoing, queueSlots),
	}
}

// relays reports whether x relays a fresh publication of the payload.
func relays(topic *Topic, from peer.ID, a audience, payload []byte) bool {
	e := seal(payload)
	e.setAudience(a)
	m := &pb.Message{Data: e, Topic: &topic.name}
	return topic.validate(topic.ctx, from, &pubsub.Message{Message: m, ID: messageID(m)}) == pubsub.ValidationAccept
}

func TestCopiesInOneWindowAreHandledAndRelayedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handled := 0
		topic := offline(t, func(context.Context, peer.ID, []byte) Verdict {
			handled++
			return Accept
		})
		for round := 1; round <= 2; round++ {
			require.True(t, relays(topic, "a", audience{}, []byte("header")))
			time.Sleep(repeatWindow - 1)
			require.False(t, relays(topic, "b", audience{}, []byte("header")))
			require.Equal(t, round, handled)
			time.Sleep(time.Nanosecond)
		}
	})
}

func TestAFalseAudienceCannotSilenceAnHonestCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		topic := offline(t, func(context.Context, peer.ID, []byte) Verdict { return Accept })
		block := make([]byte, 2*spotCheckBytes)
		require.False(t, relays(topic, "a", view("a", "b", "x").audience(topicName, "a"), block), "a claims to have told b")
		require.True(t, relays(topic, "b", view("b", "x").audience(topicName, "b"), block), "b has not told a")
	})
}

func TestAudienceMatchesOnlyTheSameNodesAndPublisher(t *testing.T) {
	ours := view("x", "a", "b")
	sent := view("a", "x", "b").audience(topicName, "a")
	require.Equal(t, sent, ours.audience(topicName, "a"))
	require.NotEqual(t, sent, ours.audience(topicName, "b"), "b only passed it on")
	subscribe(ours, "c", topicName)
	require.NotEqual(t, sent, ours.audience(topicName, "a"), "c has not heard it")
	ours.closed("c")
	require.Equal(t, sent, ours.audience(topicName, "a"))
}

func TestOwnRepeatsWaitForTheWindow(t *testing.T) {
	r, now := newRecent(), time.Unix(1e9, 0)
	publish := func(after time.Duration) [2]bool {
		send, again := r.publish(digest{1}, now.Add(after))
		return [2]bool{send, again}
	}
	require.Equal(t, [2]bool{true, false}, publish(0))
	require.Equal(t, [2]bool{false, true}, publish(repeatWindow-1))
	require.Equal(t, [2]bool{true, true}, publish(repeatWindow))
}

func TestPublishQueueIsBoundedInBytesAndMessages(t *testing.T) {
	for size, fit := range map[int]int{1 << 20: 16, 1: queueSlots} {
		topic := offline(t, nil)
		for range fit + 3 {
			topic.Publish(make([]byte, size), false)
		}
		require.Len(t, topic.outbox, fit)
		require.Equal(t, map[Drop]uint64{{topicName, causePublishQueue}: 3}, topic.router.Drops())
	}
}

func TestOnePeersFloodLeavesRoomForOthers(t *testing.T) {
	in := newHandlerQueue(1 << 20)
	for range waitingPerPeer {
		require.NotNil(t, in.admit("many", 1))
	}
	require.Nil(t, in.admit("many", 1))
	require.NotNil(t, in.admit("large", in.bytesPerPeer))
	require.Nil(t, in.admit("large", 1))
	require.NotNil(t, in.admit("honest", 1<<20))
	in.free("large", in.bytesPerPeer)
	require.NotContains(t, in.shares, peer.ID("large"))
}

func TestSubscriptionsAreBounded(t *testing.T) {
	topics := []string{"foreign"}
	for i := range 2 * maxTopicsPerPeer {
		topics = append(topics, fmt.Sprint("consensus/", i))
	}
	l := view("x")
	require.Len(t, subscribe(l, "a", topics...).Subscriptions, maxTopicsPerPeer)
	require.False(t, slices.Contains(l.topics("a"), "foreign"))
}
