package abciconn

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

// lastWordsWait is how long after a failed write the application's last answer,
// which may say why it hung up, can still arrive.
const lastWordsWait = time.Second

// socket is one connection of the socket protocols. It sends a batch of requests
// and one Flush in a single write, and has one batch in flight at a time.
type socket struct {
	protocol abciwire.Protocol
	conn     net.Conn
	life     *lifetime
	// inFlight is unlocked by the reader and not by the caller, so a caller that
	// gives up leaves the stream in step.
	inFlight ctxMutex
	expected chan *batch

	// needed counts the exchanges begun, and called tells the reader of each.
	needed atomic.Int64
	called chan struct{}
	// These are the reader's: how many batches it has read, and whether the last had an exception.
	batches int64
	refused bool
}

type batch struct {
	methods []abciwire.Method
	outcome chan outcome
}

type outcome struct {
	bodies [][]byte
	err    error
}

// settle gives the caller the batch's first outcome, and drops any later one.
func (b *batch) settle(o outcome) {
	select {
	case b.outcome <- o:
	default:
	}
}

// newSocket starts to read. CometBFT's server hangs up on the one connection that has had an
// exception, and lives on. If another socket watches the server, that is no loss until it is needed
// again, so that a halted shard can tell when the server really goes.
func newSocket(conn net.Conn, protocol abciwire.Protocol, life *lifetime, watched bool) *socket {
	s := &socket{protocol: protocol, conn: conn, life: life, inFlight: newTurn(), expected: make(chan *batch, 1), called: make(chan struct{}, 1)}
	go func() {
		err := s.readAnswers()
		for watched && s.refused && s.needed.Load() == s.batches && life.Err() == nil {
			select {
			case <-s.called:
			case <-life.done:
			}
		}
		life.end(err)
	}()
	return s
}

func (s *socket) close() { _ = s.conn.Close() }

func (s *socket) exchange(ctx context.Context, requests []abciwire.Message) ([][]byte, error) {
	const framing = 16 // at most, for each message
	size := framing
	for _, req := range requests {
		size += framing + len(req.Body)
	}
	frames := make([]byte, 0, size)
	b := &batch{methods: make([]abciwire.Method, 0, len(requests)+1), outcome: make(chan outcome, 1)}
	for _, req := range requests {
		frames = s.protocol.AppendRequest(frames, req)
		b.methods = append(b.methods, req.Method)
	}
	frames = s.protocol.AppendRequest(frames, abciwire.Message{Method: abciwire.Flush})
	b.methods = append(b.methods, abciwire.Flush)

	s.needed.Add(1)
	select {
	case s.called <- struct{}{}:
	default:
	}
	if err := s.inFlight.take(ctx, s.life); err != nil {
		s.needed.Add(-1)
		return nil, err
	}
	s.expected <- b
	go s.write(frames)

	select {
	case o := <-b.outcome:
		return o.bodies, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-s.life.done:
		// A fault is settled before it ends the connection, and must not pass for a loss.
		b.settle(outcome{err: s.life.err})
		o := <-b.outcome
		return o.bodies, o.err
	}
}

func (s *socket) write(frames []byte) {
	if _, err := s.conn.Write(frames); err != nil {
		time.AfterFunc(lastWordsWait, func() { s.life.end(err) })
	}
}

// readAnswers returns why the connection ended. It reads while idle too, which is
// how the death of an idle application is seen at once.
func (s *socket) readAnswers() error {
	r := bufio.NewReaderSize(s.conn, 64<<10)
	for {
		if _, err := r.Peek(1); err != nil {
			return hangUp(err)
		}
		select {
		case b := <-s.expected:
			s.batches, s.refused = s.batches+1, false
			if err := s.readBatch(r, b); err != nil {
				return err
			}
			s.inFlight.unlock()
		default:
			return errors.New("the application sent bytes that nothing had asked for")
		}
	}
}

// readBatch returns an error if the stream is no longer in step. An exception
// leaves it in step: it is the answer to one request.
func (s *socket) readBatch(r *bufio.Reader, b *batch) error {
	bodies := make([][]byte, 0, len(b.methods))
	total := 0
	for _, asked := range b.methods {
		answer, err := s.protocol.ReadResponse(r)
		total += len(answer.Body)
		switch {
		case errors.Is(err, abciwire.ErrMalformed):
			err = fmt.Errorf("the application's answer to %s is %w; check that --abci names its protocol", asked, err)
		case err != nil:
			return fmt.Errorf("no answer to %s: %w", asked, hangUp(err))
		case answer.Method == abciwire.Exception:
			s.refused = true
			b.settle(outcome{err: exception(asked, answer.Body)})
		case answer.Method != asked:
			err = fmt.Errorf("the application answered %s with %s; it must answer each request once, in order", asked, answer.Method)
		case total > abciwire.MaxMessageBytes:
			err = fmt.Errorf("the application's answers to one batch of %s exceed %d bytes; make them smaller", asked, abciwire.MaxMessageBytes)
		}
		if err != nil {
			b.settle(outcome{err: err})
			return err
		}
		bodies = append(bodies, answer.Body)
	}
	b.settle(outcome{bodies: bodies[:len(bodies)-1]})
	return nil
}

func exception(asked abciwire.Method, body []byte) error {
	var e abci.ResponseException
	if err := e.Unmarshal(body); err != nil {
		return fmt.Errorf("the application's %s failed, with an exception that cannot be decoded: %w", asked, err)
	}
	return fmt.Errorf("the application's %s failed: %s", asked, e.Error)
}

func hangUp(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the application hung up")
	}
	return err
}
