package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
	"golang.org/x/sync/semaphore"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
	"github.com/shardmint/shardmint/rpc/internal/limit"
)

const (
	// pingEvery is CometBFT's period, to which proxies and clients are tuned.
	pingEvery = 27 * time.Second
	// Up to this much is read from a socket while a call is being answered, so that pings and pongs queued
	// behind other calls are seen.
	aheadMessages = 256
	aheadBytes    = 256 << 10
)

// socket is one WebSocket client. Its calls are answered one at a time and in order, as CometBFT
// answers them. One more goroutine reads, one pings, and each of its subscriptions has one.
type socket struct {
	*endpoint
	conn *websocket.Conn
	// raw is closed to end whatever is blocked on the client.
	raw net.Conn
	// alive ends with the connection.
	alive context.Context
	tasks sync.WaitGroup
	// ahead bounds the bytes of messages that are read and not yet served.
	ahead *semaphore.Weighted
	// active is set by any sign of life. readBlocked is set while ahead is full, when no pong can be read.
	active, readBlocked atomic.Bool
	// writing counts the messages on their way out.
	writing atomic.Int32

	// Only the goroutine that answers calls uses these.
	subscriptions map[string]func()
	// starting holds the subscriptions that begin once their call is answered.
	starting []func()
}

func (e *endpoint) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	if !e.mayConnect(r) {
		writeError(w, http.StatusForbidden, jsonrpc.InvalidRequest(errors.New("this origin may not connect; add it to rpc.cors_allowed_origins")))
		return
	}
	s := &socket{endpoint: e, raw: r.Context().Value(connKey{}).(net.Conn), ahead: semaphore.NewWeighted(aheadBytes), subscriptions: make(map[string]func())}
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{
		InsecureSkipVerify: true, // mayConnect has checked the origin.
		OnPingReceived:     func(context.Context, []byte) bool { s.active.Store(true); return true },
		OnPongReceived:     func(context.Context, []byte) { s.active.Store(true) },
	})
	if err != nil {
		return // Accept has answered.
	}
	conn.SetReadLimit(-1) // read applies the limit, and can say why.
	alive, cancel := context.WithCancel(e.ctx)
	s.conn, s.alive = conn, alive
	messages := make(chan message, aheadMessages)
	s.tasks.Go(s.keepAlive)
	s.tasks.Go(func() {
		s.read(messages)
		close(messages)
		// A client may send transactions and hang up, so what it sent is still served, for a time.
		source.Pause(alive, e.config.CallTimeout)
		cancel()
	})
	for m := range messages {
		s.ahead.Release(m.room())
		s.serve(m)
	}
	cancel()
	_ = s.raw.Close()
	s.dropAll()
	s.tasks.Wait()
	_ = conn.CloseNow()
}

// message is what a client sent, or why that was not read.
type message struct {
	body  []byte
	claim *limit.Claim
	err   error
}

func (m message) room() int64 { return int64(min(cap(m.body), aheadBytes)) }

// read forwards messages until the connection ends or one cannot be read. The library answers pings only
// during a read.
func (s *socket) read(messages chan<- message) {
	for {
		_, reader, err := s.conn.Reader(context.Background())
		if err != nil {
			return
		}
		m := message{claim: s.budget.Claim()}
		slow := time.AfterFunc(s.config.ReadTimeout, func() { _ = s.raw.Close() })
		m.body, m.err = m.claim.ReadAll(reader, -1, s.config.MaxBodyBytes)
		slow.Stop()
		s.readBlocked.Store(true)
		_ = s.ahead.Acquire(context.Background(), m.room()) // Every message is served, and gives its room back.
		messages <- m
		s.active.Store(true)
		if s.readBlocked.Store(false); m.err != nil {
			return
		}
	}
}

func (s *socket) serve(m message) {
	defer m.claim.Free()
	if s.alive.Err() != nil {
		return
	}
	if m.err != nil {
		code := websocket.StatusTryAgainLater
		if errors.Is(m.err, limit.ErrTooLarge) {
			code = websocket.StatusMessageTooBig
		}
		_, why := s.readFailure(m.err)
		s.dismiss(nil, why, code, "the message was not read")
		return
	}
	x := &exchange{endpoint: s.endpoint, socket: s, claim: m.claim}
	if calls, batch, err := jsonrpc.Parse(m.body, s.config.MaxBatch); err != nil {
		x.out = jsonrpc.AppendError(nil, nil, err)
	} else {
		x.run(s.alive, calls, batch)
	}
	if len(x.out) > 0 {
		_ = s.write(x.out) // A failure closes the connection, which ends read.
	}
	for _, start := range s.starting {
		start()
	}
	s.starting = nil
}

// write is bounded by the connection's write timeout. A context would close the connection too.
func (s *socket) write(data []byte) error {
	s.writing.Add(1)
	defer s.writing.Add(-1)
	if err := s.conn.Write(context.Background(), websocket.MessageText, data); err != nil {
		_ = s.raw.Close()
		return fmt.Errorf("write to the client: %w", err)
	}
	s.active.Store(true)
	return nil
}

// dismiss tells the client why, and disconnects it.
func (s *socket) dismiss(id []byte, why error, code websocket.StatusCode, reason string) {
	if s.write(jsonrpc.AppendError(nil, id, why)) == nil {
		_ = s.conn.Close(code, reason)
	}
}

// pingPeriod leaves time for two pings before a silent client is given up.
func pingPeriod(idle time.Duration) time.Duration {
	return max(min(pingEvery, idle/20*9), time.Millisecond)
}

// keepAlive pings. It disconnects a client that shows no sign of life, and any client once the
// server closes.
func (s *socket) keepAlive() {
	period := pingPeriod(s.config.IdleTimeout)
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for heard := time.Now(); s.alive.Err() == nil; {
		select {
		case <-ticker.C:
		case <-s.alive.Done():
			continue
		}
		if s.active.Swap(false) || s.readBlocked.Load() || s.writing.Load() > 0 {
			heard = time.Now()
		}
		if time.Since(heard) >= s.config.IdleTimeout {
			_ = s.raw.Close()
			return
		}
		// The library gives a ping less time to be written than a slow client is allowed.
		if s.writing.Load() == 0 {
			ctx, cancel := context.WithTimeout(s.alive, period)
			_ = s.conn.Ping(ctx) // Its pong sets active, however late.
			cancel()
		}
	}
	if s.ctx.Err() != nil {
		defer time.AfterFunc(closeWait, func() { _ = s.raw.Close() }).Stop()
		_ = s.conn.Close(websocket.StatusGoingAway, errStopping.Error())
	}
}
