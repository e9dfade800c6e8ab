package abciserver

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/classicabci"
)

const (
	bufferBytes = 64 << 10
	// txOverhead is what a transaction counts for beyond its bytes, so that empty ones are bounded too.
	txOverhead = 32
)

func (s *server) serveSockets(ctx context.Context, listener net.Listener) error {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		sessions.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			c := session{shared: s, out: bufio.NewWriterSize(conn, bufferBytes)}
			if err := c.run(ctx, bufio.NewReaderSize(conn, bufferBytes)); errors.Is(err, abciwire.ErrMalformed) {
				s.log.Warn("dropped a client; check that it speaks this server's protocol", "abci", string(s.protocol), "err", err)
			}
		})
	}
}

// session is one client's connection.
type session struct {
	// shared serves every connection.
	shared *server

	out   *bufio.Writer
	block *classicBlock // between BeginBlock and EndBlock
}

// classicBlock gathers DeliverTx requests for one FinalizeBlock. Their answers are
// held back until another request follows: for a node, EndBlock.
type classicBlock struct {
	request  *abci.RequestFinalizeBlock
	bytes    int
	answered int
	result   *abci.ResponseFinalizeBlock // of the answered transactions
}

func (c *session) run(ctx context.Context, in *bufio.Reader) error {
	for {
		req, err := c.shared.protocol.ReadRequest(in)
		if err != nil {
			return err
		}
		c.handle(ctx, req)
		if req.Method == abciwire.Flush {
			if err := c.out.Flush(); err != nil {
				return err
			}
		}
	}
}

func (c *session) handle(ctx context.Context, req abciwire.Message) {
	var res abciwire.Encoder
	var err error
	if c.block != nil && req.Method == abciwire.DeliverTx {
		if err = c.block.add(req); err == nil {
			return
		}
	}
	c.answerHeld(ctx)
	switch classic := c.shared.protocol.Classic(); {
	case err != nil:
	case classic && req.Method == abciwire.BeginBlock:
		res, err = serve(ctx, req, c.beginBlock)
	case classic && req.Method == abciwire.DeliverTx:
		res, err = serve(ctx, req, c.deliverAlone)
	case classic && req.Method == abciwire.EndBlock:
		res, err = c.endBlock(ctx)
	default:
		res, err = c.shared.answer(ctx, req)
	}
	c.reply(req.Method, res, err)
}

// reply sends an answer, or an exception in its place.
func (c *session) reply(method abciwire.Method, res abciwire.Encoder, err error) {
	var message abciwire.Message
	if err == nil {
		message, err = abciwire.Encode(method, res)
	}
	if err != nil {
		c.shared.log.Warn("a request failed", "method", method.String(), "err", err)
		message, _ = abciwire.Encode(abciwire.Exception, &abci.ResponseException{Error: err.Error()}) // a string always encodes
	}
	_, _ = c.out.Write(c.shared.protocol.AppendResponse(c.out.AvailableBuffer(), message)) // Flush reports the error
}

func (c *session) beginBlock(_ context.Context, req *classicabci.RequestBeginBlock) (*classicabci.ResponseBeginBlock, error) {
	c.block = &classicBlock{request: classicabci.FromBeginBlock(*req)}
	return &classicabci.ResponseBeginBlock{}, nil
}

func (b *classicBlock) add(message abciwire.Message) error {
	var req classicabci.RequestDeliverTx
	if err := decode(message, &req); err != nil {
		return err
	}
	if b.bytes += len(req.Tx) + txOverhead; b.bytes > abciwire.MaxMessageBytes {
		return fmt.Errorf("the block exceeds the limit of %d bytes", abciwire.MaxMessageBytes)
	}
	b.request.Txs = append(b.request.Txs, req.Tx)
	return nil
}

// answerHeld executes the block so far, if any of its transactions awaits an answer.
func (c *session) answerHeld(ctx context.Context) {
	b := c.block
	if b == nil || b.answered == len(b.request.Txs) {
		return
	}
	var err error
	b.result, err = c.shared.finalize(ctx, b.request)
	for ; b.answered < len(b.request.Txs); b.answered++ {
		if err != nil {
			c.reply(abciwire.DeliverTx, nil, err)
		} else {
			c.reply(abciwire.DeliverTx, b.result.TxResults[b.answered], nil)
		}
	}
}

func (c *session) endBlock(ctx context.Context) (abciwire.Encoder, error) {
	b := c.block
	if b == nil {
		return nil, errors.New("EndBlock came with no BeginBlock before it")
	}
	c.block = nil
	if b.result == nil {
		var err error
		if b.result, err = c.shared.finalize(ctx, b.request); err != nil {
			return nil, err
		}
	}
	return new(classicabci.EndBlock(b.result)), nil
}

// deliverAlone serves a console's DeliverTx, outside any block.
func (c *session) deliverAlone(ctx context.Context, req *classicabci.RequestDeliverTx) (*abci.ExecTxResult, error) {
	res, err := c.shared.finalize(ctx, &abci.RequestFinalizeBlock{Txs: [][]byte{req.Tx}})
	if err != nil {
		return nil, err
	}
	return res.TxResults[0], nil
}
