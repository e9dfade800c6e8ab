package ledger

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
)

const (
	announceEvery = time.Second
	// announcementLife is short, so that a miner that has gone offline since it announced is not seated.
	announcementLife = 5 * time.Second
	// caughtUpWithin is how far a miner may trail the headers and call itself ready.
	caughtUpWithin = 2
)

// announcements holds the announcements that are not in a block yet. Only a miner that is due a seat can
// add one, so the number of seats bounds its size.
type announcements struct {
	mu       sync.Mutex
	received map[membership.Announcement]time.Time
}

func (p *announcements) add(a membership.Announcement) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.received == nil {
		p.received = map[membership.Announcement]time.Time{}
	}
	maps.DeleteFunc(p.received, func(old membership.Announcement, at time.Time) bool {
		return old.Claim == a.Claim && old.Miner == a.Miner || time.Since(at) > announcementLife
	})
	p.received[a] = time.Now()
}

func (p *announcements) lastReceived(a membership.Announcement) (at time.Time, known bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	at, known = p.received[a]
	return at, known
}

func (p *announcements) list() []membership.Announcement {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.received, func(_ membership.Announcement, at time.Time) bool { return time.Since(at) > announcementLife })
	return slices.Collect(maps.Keys(p.received))
}

func (g *gossip) takeAnnouncement(data []byte) network.Verdict {
	a, err := membership.DecodeAnnouncement(data)
	if err != nil {
		return network.Reject
	}
	s := g.l.progress.current()
	if s == nil || s.Membership.Due(g.l.rules, a) != nil {
		return network.Ignore
	}
	switch at, known := g.announcements.lastReceived(a); {
	case known && time.Since(at) < announceEvery/2:
		return network.Ignore
	case !known && s.Membership.CheckAnnouncement(g.l.rules, a) != nil:
		return network.Reject
	}
	g.announcements.add(a)
	g.l.wake()
	return network.Accept
}

// announce says that this node's miner is ready, for as long as it is due a seat and has caught up.
func (l *Ledger) announce(ctx context.Context) error {
	for miner := l.cfg.Miner; miner != nil; {
		changed, s := l.Changed(), l.progress.current()
		claims := s.Membership.Claims(l.rules, miner.PublicKey())
		if len(claims) == 0 || s.Height+caughtUpWithin < l.cfg.Headers.Tip(l.cfg.Shard).Height {
			if err := await(ctx, changed); err != nil {
				return err
			}
			continue
		}
		for _, claim := range claims {
			a := membership.Announcement{Claim: claim, Miner: miner.PublicKey(), Binding: miner.Binding()}
			var err error
			a.Signature, err = miner.SignAnnouncement(claim.SignBytes(l.rules.ChainID))
			if err = errors.Join(err, s.Membership.Due(l.rules, a)); err != nil {
				l.log.Warn("cannot announce this miner for its seat", "height", s.Height, "err", err)
				continue
			}
			l.log.Debug("announcing this miner for a seat", "height", s.Height, "seat", claim.Seat)
			l.gossip.announcements.add(a)
			data, _ := proto.Marshal(&pb.Gossip{Kind: &pb.Gossip_Announcement{Announcement: a.Encode()}}) // Bytes cannot fail.
			l.gossip.topic.Publish(data)
		}
		if err := sleep(ctx, announceEvery); err != nil {
			return err
		}
	}
	return nil
}
