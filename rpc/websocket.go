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

	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
	"github.com/shardmint/shardmint/rpc/internal/limit"
)

// socket is one WebSocket client. Its calls are answered one at a time and in order, as CometBFT
// answers them; each of its subscriptions has a goroutine.
type socket struct {
	*endpoint
	conn *websocket.Conn
	// raw is closed to end whatever is blocked on the client.
	raw net.Conn
	// alive ends with the connection.
	alive context.Context
	tasks sync.WaitGroup
	// busy is set while a call runs, when no pong is read. active is set by any sign of life.
	busy, active atomic.Bool

	// Only the goroutine that reads calls uses these.
	subscriptions map[string]func()
	// starting holds the subscriptions that begin once their call is answered.
	starting []func()
}

func (e *endpoint) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	if !e.mayConnect(r) {
		writeError(w, http.StatusForbidden, jsonrpc.InvalidRequest(errors.New("this origin may not connect; add it to rpc.cors_allowed_origins")))
		return
	}
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true}) // mayConnect has checked the origin.
	if err != nil {
		return // Accept has answered.
	}
	conn.SetReadLimit(-1) // serveMessage applies the limit, and can say why.
	alive, cancel := context.WithCancel(e.ctx)
	s := &socket{endpoint: e, conn: conn, raw: r.Context().Value(connKey{}).(net.Conn), alive: alive, subscriptions: make(map[string]func())}
	s.tasks.Go(s.keepAlive)
	for s.serveMessage() {
	}
	cancel()
	_ = s.raw.Close()
	s.dropAll()
	s.tasks.Wait()
	_ = conn.CloseNow()
}

// serveMessage answers the next message, and reports whether the connection goes on.
func (s *socket) serveMessage() bool {
	_, reader, err := s.conn.Reader(context.Background())
	if err != nil {
		return false
	}
	s.busy.Store(true)
	defer s.busy.Store(false)
	s.active.Store(true)
	x := &exchange{endpoint: s.endpoint, socket: s, claim: s.budget.Claim()}
	defer x.claim.Release()
	slow := time.AfterFunc(s.config.ReadTimeout, func() { _ = s.raw.Close() })
	body, err := x.claim.ReadAll(reader, -1, s.config.MaxBodyBytes)
	if slow.Stop(); err != nil {
		code := websocket.StatusTryAgainLater
		if errors.Is(err, limit.ErrTooLarge) {
			code = websocket.StatusMessageTooBig
		}
		_, err = s.readFailure(err)
		s.dismiss(nil, err, code, "the message was not read")
		return false
	}
	if calls, batch, err := jsonrpc.Parse(body, s.config.MaxBatch); err != nil {
		x.out = jsonrpc.AppendError(nil, nil, err)
	} else {
		x.run(s.alive, calls, batch)
	}
	ok := len(x.out) == 0 || s.write(x.out) == nil
	for _, start := range s.starting {
		start()
	}
	s.starting = nil
	return ok
}

// write is bounded by the connection's write timeout. A context would close the connection too.
func (s *socket) write(message []byte) error {
	if err := s.conn.Write(context.Background(), websocket.MessageText, message); err != nil {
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

// keepAlive disconnects a client that shows no sign of life, and any client once the server closes.
func (s *socket) keepAlive() {
	period := s.config.IdleTimeout / 2
	for s.alive.Err() == nil {
		ctx, cancel := context.WithTimeout(s.alive, period)
		<-ctx.Done()
		cancel()
		if s.alive.Err() != nil || s.active.Swap(false) {
			continue
		}
		ctx, cancel = context.WithTimeout(s.alive, period)
		err := s.conn.Ping(ctx)
		cancel()
		if err != nil && s.alive.Err() == nil && !s.busy.Load() && !s.active.Load() {
			_ = s.raw.Close()
			return
		}
	}
	if s.ctx.Err() != nil {
		defer time.AfterFunc(closeWait, func() { _ = s.raw.Close() }).Stop()
		_ = s.conn.Close(websocket.StatusGoingAway, errStopping.Error())
	}
}
