package gossip

import (
	"context"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	handlersPerPeer = 16
	waitingPerPeer  = 2048
	// queueShares is how many peers can use their whole share at once.
	queueShares = 8
)

// handlerQueue bounds the messages of a topic that are being handled or waiting for a handler. Each peer
// has a share, so a peer's flood displaces only its own messages.
type handlerQueue struct {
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

func newHandlerQueue(maxBytes int) *handlerQueue {
	return &handlerQueue{
		bytesPerPeer: max(8<<20, 2*maxBytes),
		handlers:     make(chan struct{}, queueShares*handlersPerPeer),
		shares:       make(map[peer.ID]*share),
	}
}

// admit returns the peer's share, or nil if a message of this size does not fit.
func (q *handlerQueue) admit(p peer.ID, size int) *share {
	q.mu.Lock()
	defer q.mu.Unlock()
	s := q.shares[p]
	if s == nil {
		s = &share{handlers: make(chan struct{}, handlersPerPeer)}
	}
	if s.messages >= waitingPerPeer || s.bytes+size > q.bytesPerPeer || q.bytes+size > queueShares*q.bytesPerPeer {
		return nil
	}
	q.shares[p] = s
	s.messages++
	s.bytes += size
	q.bytes += size
	return s
}

func (q *handlerQueue) free(p peer.ID, size int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	s := q.shares[p]
	s.bytes -= size
	q.bytes -= size
	if s.messages--; s.messages == 0 {
		delete(q.shares, p)
	}
}

// run calls handle when it is the share's turn, unless ctx ends first.
func (q *handlerQueue) run(ctx context.Context, s *share, handle func()) {
	for _, slots := range [...]chan struct{}{s.handlers, q.handlers} {
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		case <-ctx.Done():
			return
		}
	}
	handle()
}
