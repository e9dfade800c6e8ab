package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shardmint/shardmint/internal/tools/audit"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// peerAbuses come from a peer of the same chain, which has no seat and is connected to n alone.
func peerAbuses(c *cluster, n *node) []abuse {
	return []abuse{
		{"peers that send garbage", func(ctx context.Context, t *tally) error {
			// A refusal is a ban, after which the peer comes back under a new ID.
			return t.repeat(ctx, 2, func(ctx context.Context) (bool, error) {
				return true, c.asPeer(ctx, n, func(host *network.Host) error { return sendGarbage(ctx, host, n.ID) })
			})
		}},
		{"votes of the far future", func(ctx context.Context, t *tally) error {
			t.optional = true
			return c.asPeer(ctx, n, func(host *network.Host) error { return sendFutureVotes(ctx, t, host) })
		}},
		{"endless requests", func(ctx context.Context, t *tally) error {
			blocks := network.Service{Name: "blocks/0", MaxRequestBytes: 64, MaxResponseBytes: 16 << 20}
			request := []byte{0x08, 1, 0x10, 127} // From height 1, 127 blocks.
			return c.asPeer(ctx, n, func(host *network.Host) error {
				return t.repeat(ctx, 32, func(ctx context.Context) (bool, error) {
					_, err := host.Request(ctx, n.ID, blocks, request)
					if errors.Is(err, network.ErrBusy) {
						return true, nil
					}
					return false, err
				})
			})
		}},
	}
}

// asPeer connects a new peer to the node, at its container's address.
func (c *cluster) asPeer(ctx context.Context, n *node, act func(*network.Host) error) error {
	_, ip, err := n.process()
	if err != nil {
		return err
	}
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	host, err := network.New(network.Config{Key: key, Genesis: c.Genesis.Chain().Genesis, Moniker: "abuser"})
	if err != nil {
		return err
	}
	defer host.Close()
	if err := host.Dial(ctx, fmt.Sprintf("/ip4/%s/tcp/%d/p2p/%s", ip, testnet.ContainerP2PPort, n.ID), false); err != nil {
		return err
	}
	return act(host)
}

func join(host *network.Host, topic network.Topic) (*network.Subscription, error) {
	return host.Join(topic, 1<<20, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
}

// sendGarbage returns when the node has hung up.
func sendGarbage(ctx context.Context, host *network.Host, to network.PeerID) error {
	var topics []*network.Subscription
	for _, name := range []network.Topic{network.HeadersTopic(), network.EvidenceTopic(), network.ConsensusTopic(0), network.ProposalsTopic(0), network.TxsTopic(0)} {
		topic, err := join(host, name)
		if err != nil {
			return err
		}
		topics = append(topics, topic)
	}
	for slices.Contains(host.Connected(), to) && audit.Sleep(ctx, 5*time.Millisecond) {
		for _, topic := range topics {
			garbage := make([]byte, 512)
			_, _ = rand.Read(garbage) // It never fails.
			topic.Publish(garbage)
		}
	}
	return nil
}

// sendFutureVotes sends votes that the node cannot check, since it does not know their committees.
func sendFutureVotes(ctx context.Context, t *tally, host *network.Host) error {
	topic, err := join(host, network.ConsensusTopic(0))
	if err != nil {
		return err
	}
	vote := wire.Vote{Ballot: wire.Ballot{Height: 1 << 20, Step: wire.StepGC1, Block: [32]byte{1}}}
	if _, err := wire.Decode(wire.Encode(&vote)); err != nil {
		return fmt.Errorf("the votes would be mere garbage: %w", err)
	}
	for audit.Sleep(ctx, 10*time.Millisecond) {
		for range 50 {
			vote.Height++
			topic.Publish(wire.Encode(&vote))
			t.add(false, 0)
		}
	}
	if sent := host.Stats().BytesOut; sent < 100<<10 {
		return fmt.Errorf("only %d bytes went to the node", sent)
	}
	return nil
}
