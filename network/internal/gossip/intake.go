package gossip

import (
	"context"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	handlersPerPeer = 16
	waitingPerPeer  = 2048
	// intakeShares is how many peers can use their whole share at once.
	intakeShares = 8
)

// intake bounds the messages of a topic that are with its handler or waiting
// for it. Each peer has a share, so one peer's flood displaces only its own.
type intake struct {
	bytesPerPeer int
	handlers     chan struct{}

	mu     sync.Mutex
	bytes  int
	shares map[peer.ID]*share
}

type share struct {
	messages, bytes int
	handlers        chan struct{}
}

func newIntake(maxBytes int) *intake {
	return &intake{
		bytesPerPeer: max(8<<20, 2*maxBytes),
		handlers:     make(chan struct{}, intakeShares*handlersPerPeer),
		shares:       make(map[peer.ID]*share),
	}
}

// admit returns the peer's share, or nil if a message of this size does not fit.
func (in *intake) admit(p peer.ID, size int) *share {
	in.mu.Lock()
	defer in.mu.Unlock()
	s := in.shares[p]
	if s == nil {
		s = &share{handlers: make(chan struct{}, handlersPerPeer)}
	}
	if s.messages >= waitingPerPeer || s.bytes+size > in.bytesPerPeer || in.bytes+size > intakeShares*in.bytesPerPeer {
		return nil
	}
	in.shares[p] = s
	s.messages++
	s.bytes += size
	in.bytes += size
	return s
}

func (in *intake) release(p peer.ID, size int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	s := in.shares[p]
	s.bytes -= size
	in.bytes -= size
	if s.messages--; s.messages == 0 {
		delete(in.shares, p)
	}
}

// run calls handle when it is the share's turn, unless ctx ends first.
func (in *intake) run(ctx context.Context, s *share, handle func()) {
	for _, slots := range [...]chan struct{}{s.handlers, in.handlers} {
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		case <-ctx.Done():
			return
		}
	}
	handle()
}
