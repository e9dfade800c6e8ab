package request

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/host"
	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/shardmint/shardmint/network/internal/drain"
	"github.com/shardmint/shardmint/network/internal/printable"
)

const (
	// busyPeers is how many peers can use their whole share of a service at once.
	busyPeers = 32
	// ratedPeers exceeds the number of peers that a node is connected to.
	ratedPeers = 4096
	// refusalTimeout bounds the reading and answering of a request that no
	// service has taken.
	refusalTimeout = 10 * time.Second
)

// Answer computes the response to a request.
type Answer func(ctx context.Context, from peer.ID, request []byte) ([]byte, error)

// Server answers the requests that reach a host.
type Server struct {
	ctx     context.Context
	log     *slog.Logger
	refused atomic.Uint64

	mu       sync.RWMutex
	services map[string]*served
}

// NewServer starts answering on h. Answers are cancelled with ctx.
func NewServer(ctx context.Context, h host.Host, log *slog.Logger) *Server {
	s := &Server{ctx: ctx, log: log, services: make(map[string]*served)}
	h.SetStreamHandler(protocolID, s.serveStream)
	return s
}

// Refused returns how many requests were over a limit.
func (s *Server) Refused() uint64 { return s.refused.Load() }

// Serve offers a service, in place of any of the same name, until stop is called.
func (s *Server) Serve(service Service, answer Answer) (stop func()) {
	ctx, cancel := context.WithCancel(s.ctx)
	rates, _ := simplelru.NewLRU[peer.ID, *rate.Limiter](ratedPeers, nil) // fails only for a size below 1
	v := &served{Service: service.withDefaults(), ctx: ctx, answer: answer, rates: rates, running: make(map[peer.ID]int)}
	s.mu.Lock()
	s.services[v.Name] = v
	s.mu.Unlock()
	return func() {
		s.mu.Lock()
		if s.services[v.Name] == v {
			delete(s.services, v.Name)
		}
		s.mu.Unlock()
		cancel()
		v.calls.Stop()
	}
}

// serveStream keeps reading while an answer is computed, to learn at once
// that the client has given up.
func (s *Server) serveStream(stream p2p.Stream) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer func() { _ = stream.Reset() }()
	var answering sync.WaitGroup
	var first [1]byte
	for {
		if _, err := io.ReadFull(stream, first[:]); err != nil {
			return
		}
		answering.Wait()
		if err := s.receive(ctx, stream, first[0], &answering); err != nil {
			return
		}
		_ = stream.SetReadDeadline(time.Time{})
	}
}

// receive reads one request, and refuses it or starts its answer.
func (s *Server) receive(client context.Context, stream p2p.Stream, nameBytes byte, answering *sync.WaitGroup) error {
	_ = stream.SetDeadline(time.Now().Add(refusalTimeout))
	name, size, err := readRequestHead(stream, nameBytes)
	if err != nil {
		return err
	}
	from := stream.Conn().RemotePeer()
	s.mu.RLock()
	v := s.services[name]
	s.mu.RUnlock()
	switch {
	case v == nil:
		return refuse(stream, size, statusUnserved, "")
	case size > int64(v.MaxRequestBytes):
		s.refused.Add(1)
		return refuse(stream, size, statusFailed, tooLarge("the request", size, v.MaxRequestBytes).Error())
	case !v.admit(from):
		s.refused.Add(1)
		return refuse(stream, size, statusBusy, "")
	}
	// The peer's slot is held while the response is sent, so a slow reader cannot pile up responses. It is
	// freed before the last byte leaves, so a client that stays within the limit never gets ErrBusy.
	free := sync.OnceFunc(func() { v.free(from) })
	_ = stream.SetReadDeadline(time.Now().Add(v.Timeout))
	body, err := readBody(stream, int(size))
	if err != nil {
		free()
		return err
	}
	answering.Go(func() {
		defer free()
		st, reply := s.answer(client, v, from, body)
		_ = stream.SetWriteDeadline(time.Now().Add(v.Timeout))
		if writeFrame(stream, []byte{byte(st)}, reply, free) != nil {
			_ = stream.Reset()
		}
	})
	return nil
}

func refuse(stream p2p.Stream, unread int64, st status, text string) error {
	if _, err := io.CopyN(io.Discard, stream, unread); err != nil {
		return err
	}
	return writeFrame(stream, []byte{byte(st)}, []byte(text), nil)
}

func (s *Server) answer(client context.Context, v *served, from peer.ID, request []byte) (st status, reply []byte) {
	if !v.calls.Enter() {
		return statusUnserved, nil
	}
	defer v.calls.Exit()
	ctx, cancel := context.WithTimeout(v.ctx, v.Timeout)
	defer cancel()
	defer context.AfterFunc(client, cancel)()
	defer func() {
		if r := recover(); r != nil {
			s.log.Error("a service panicked", "service", v.Name, "peer", from, "panic", r, "stack", string(debug.Stack()))
			st, reply = statusFailed, []byte("internal error")
		}
	}()
	reply, err := v.answer(ctx, from, request)
	if err == nil && len(reply) > v.MaxResponseBytes {
		err = tooLarge("the response", int64(len(reply)), v.MaxResponseBytes)
	}
	switch {
	case errors.Is(err, ErrBusy):
		return statusBusy, nil
	case err != nil:
		return statusFailed, []byte(printable.Clip(err.Error(), maxErrorBytes))
	}
	return statusOK, reply
}

// served is a service on offer, with what each peer is using of it.
type served struct {
	Service
	ctx    context.Context
	answer Answer
	calls  drain.Calls

	mu      sync.Mutex
	rates   *simplelru.LRU[peer.ID, *rate.Limiter]
	running map[peer.ID]int
	total   int
}

func (v *served) admit(p peer.ID) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.running[p] >= v.PerPeer || v.total >= busyPeers*v.PerPeer {
		return false
	}
	limiter, ok := v.rates.Get(p)
	if !ok {
		limiter = rate.NewLimiter(rate.Limit(v.Rate), max(v.PerPeer, int(min(v.Rate, 1e9))))
		v.rates.Add(p, limiter)
	}
	if !limiter.Allow() {
		return false
	}
	v.running[p]++
	v.total++
	return true
}

func (v *served) free(p peer.ID) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.total--
	if v.running[p]--; v.running[p] == 0 {
		delete(v.running, p)
	}
}
