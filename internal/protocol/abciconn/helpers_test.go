package abciconn_test

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

const (
	patience = time.Minute
	poll     = 2 * time.Millisecond
)

var protocols = []abciwire.Protocol{abciwire.Socket, abciwire.GRPC, abciwire.Socket037, abciwire.Socket034}

func eachProtocol(t *testing.T, test func(*testing.T, abciwire.Protocol)) {
	for _, protocol := range protocols {
		t.Run(string(protocol), func(t *testing.T) { test(t, protocol) })
	}
}

func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func remote(t *testing.T, o abciconn.RemoteOptions) abciconn.Dialer {
	t.Helper()
	dialer, err := abciconn.Remote(o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, dialer.Close()) })
	return dialer
}

func dial(t *testing.T, dialer abciconn.Dialer) abciconn.Conn {
	t.Helper()
	conn, err := dialer.Dial(testContext(t))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, conn.Close()) })
	return conn
}

func dialAt(t *testing.T, address string, protocol abciwire.Protocol) abciconn.Conn {
	t.Helper()
	return dial(t, remote(t, abciconn.RemoteOptions{App: address, Protocol: string(protocol)}))
}

func receive[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		require.FailNow(t, "waited in vain")
		panic("unreachable")
	}
}

// inBackground runs a call and delivers its error.
func inBackground[T any](call func() (T, error)) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := call()
		done <- err
	}()
	return done
}

func requireFault(t *testing.T, err error, want string) {
	t.Helper()
	require.ErrorContains(t, err, want)
	require.NotErrorIs(t, err, abciconn.ErrLost)
}

func checks(txs ...string) []*abci.RequestCheckTx {
	reqs := make([]*abci.RequestCheckTx, len(txs))
	for i, tx := range txs {
		reqs[i] = &abci.RequestCheckTx{Tx: []byte(tx)}
	}
	return reqs
}

// logBook is a log that a test can read while it is written.
type logBook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logBook) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *logBook) await(t *testing.T, text string) {
	t.Helper()
	require.Eventually(t, func() bool { return strings.Contains(l.String(), text) }, patience, poll, "the log lacks %q", text)
}

// scripted serves a socket by hand. It answers the greeting, and gives every other
// batch of requests, up to and with its Flush, to respond.
func scripted(t *testing.T, protocol abciwire.Protocol, respond func(net.Conn, []abciwire.Message)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	converse := func(conn net.Conn) {
		defer conn.Close()
		var batch []abciwire.Message
		for in := bufio.NewReader(conn); ; {
			req, err := protocol.ReadRequest(in)
			if err != nil {
				return
			}
			if batch = append(batch, req); req.Method != abciwire.Flush {
				continue
			}
			if batch[0].Method == abciwire.Echo {
				send(conn, protocol, batch...)
			} else {
				respond(conn, batch)
			}
			batch = nil
		}
	}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go converse(conn)
		}
	}()
	return "tcp://" + listener.Addr().String()
}

func send(conn net.Conn, protocol abciwire.Protocol, answers ...abciwire.Message) {
	var frames []byte
	for _, answer := range answers {
		frames = protocol.AppendResponse(frames, answer)
	}
	_, _ = conn.Write(frames)
}

// empty returns empty answers to those methods.
func empty(methods ...abciwire.Method) []abciwire.Message {
	answers := make([]abciwire.Message, len(methods))
	for i, method := range methods {
		answers[i].Method = method
	}
	return answers
}

// puppet is an application whose Query does what its path says.
type puppet struct {
	abci.BaseApplication
	entered chan struct{}
	proceed chan struct{}
}

func newPuppet() *puppet {
	return &puppet{entered: make(chan struct{}, 16), proceed: make(chan struct{})}
}

func (p *puppet) hang() {
	p.entered <- struct{}{}
	<-p.proceed
}

func (p *puppet) Query(_ context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	switch req.Path {
	case "hang":
		p.hang()
	case "fail":
		return nil, errors.New("the disk is gone")
	case "panic":
		_ = req.Data[3]
	case "nil":
		return nil, nil
	}
	return &abci.ResponseQuery{Log: req.Path}, nil
}

func (p *puppet) CheckTx(_ context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return &abci.ResponseCheckTx{Data: req.Tx}, nil
}

func queryInBackground(ctx context.Context, conn abciconn.Conn, path string) <-chan error {
	return inBackground(func() (*abci.ResponseQuery, error) { return conn.Query(ctx, &abci.RequestQuery{Path: path}) })
}
