package abciconn

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/classicabci"
)

// link is one network connection to an application.
type link interface {
	// exchange sends requests in order and returns the body of each one's answer.
	exchange(context.Context, []abciwire.Message) ([][]byte, error)
	close()
}

// Client is the Conn of an application in another process. It also has the calls
// that only a person debugging the application needs.
type Client struct {
	*lifetime
	protocol                            abciwire.Protocol
	query, snapshot, mempool, consensus link
	closeLinks                          func()
	finalized                           atomic.Bool // whether a block has been executed, which proves the protocol
}

// Close ends the connection without waiting for the application.
func (c *Client) Close() error {
	c.end(errClosed)
	c.closeLinks()
	return nil
}

// HashAtCommit reports whether the protocol is a classic one.
func (c *Client) HashAtCommit() bool { return c.protocol.Classic() }

// Echo has the application repeat a message.
func (c *Client) Echo(ctx context.Context, message string) (*abci.ResponseEcho, error) {
	return ask[abci.ResponseEcho](ctx, c.query, abciwire.Echo, &abci.RequestEcho{Message: message})
}

// Info implements Conn.
func (c *Client) Info(ctx context.Context, req *abci.RequestInfo) (*abci.ResponseInfo, error) {
	switch c.protocol {
	case abciwire.Socket034:
		req = classicabci.Info(req, classicabci.Version034)
	case abciwire.Socket037:
		req = classicabci.Info(req, classicabci.Version037)
	}
	return ask[abci.ResponseInfo](ctx, c.query, abciwire.Info, req)
}

// SetOption sets an option of an application that speaks ABCI 0.34.
func (c *Client) SetOption(ctx context.Context, key, value string) (*classicabci.ResponseSetOption, error) {
	if !c.protocol.Has(abciwire.SetOption) {
		return nil, fmt.Errorf("only ABCI 0.34 has SetOption, and this connection speaks %s; "+
			"serve and call the application with --abci socket-0.34, or give it the option when it starts", c.protocol)
	}
	return ask[classicabci.ResponseSetOption](ctx, c.query, abciwire.SetOption, &classicabci.RequestSetOption{Key: key, Value: value})
}

// Query implements Conn.
func (c *Client) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return ask[abci.ResponseQuery](ctx, c.query, abciwire.Query, req)
}

// CheckTxs implements Conn.
func (c *Client) CheckTxs(ctx context.Context, reqs []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
	if len(reqs) == 0 {
		return nil, nil
	}
	calls := make([]call, len(reqs))
	answers := make([]*abci.ResponseCheckTx, len(reqs))
	for i, req := range reqs {
		answers[i] = new(abci.ResponseCheckTx)
		calls[i] = call{abciwire.CheckTx, req, answers[i]}
	}
	if err := pipeline(ctx, c.mempool, calls...); err != nil {
		return nil, err
	}
	return answers, nil
}

// InitChain implements Conn.
func (c *Client) InitChain(ctx context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	if c.protocol.Classic() {
		req = classicabci.InitChain(req)
	}
	return ask[abci.ResponseInitChain](ctx, c.consensus, abciwire.InitChain, req)
}

// PrepareProposal implements Conn. Over 0.34 it takes transactions while they fit.
func (c *Client) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	var body abciwire.Encoder = req
	switch c.protocol {
	case abciwire.Socket034:
		return &abci.ResponsePrepareProposal{Txs: classicabci.DefaultProposal(req.Txs, req.MaxTxBytes)}, nil
	case abciwire.Socket037:
		body = new(classicabci.PrepareProposal(req))
	}
	return ask[abci.ResponsePrepareProposal](ctx, c.consensus, abciwire.PrepareProposal, body)
}

// ProcessProposal implements Conn. Over 0.34 it accepts every block.
func (c *Client) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	var body abciwire.Encoder = req
	switch c.protocol {
	case abciwire.Socket034:
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
	case abciwire.Socket037:
		body = new(classicabci.ProcessProposal(req))
	}
	res, err := ask[abci.ResponseProcessProposal](ctx, c.consensus, abciwire.ProcessProposal, body)
	if err == nil {
		err = checkVerdict(res)
	}
	if err != nil {
		return nil, err
	}
	return res, nil
}

// FinalizeBlock implements Conn.
func (c *Client) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock, header *cmtproto.Header) (res *abci.ResponseFinalizeBlock, err error) {
	if c.protocol.Classic() {
		res, err = c.finalizeClassic(ctx, req, header)
	} else {
		res, err = ask[abci.ResponseFinalizeBlock](ctx, c.consensus, abciwire.FinalizeBlock, req)
	}
	if err != nil {
		return nil, c.suspectVersion(err)
	}
	c.finalized.Store(true)
	if err := onePerTx("FinalizeBlock", res.TxResults, len(req.Txs)); err != nil {
		return nil, err
	}
	return res, nil
}

func (c *Client) finalizeClassic(ctx context.Context, req *abci.RequestFinalizeBlock, header *cmtproto.Header) (*abci.ResponseFinalizeBlock, error) {
	var begin classicabci.ResponseBeginBlock
	var end classicabci.ResponseEndBlock
	results := make([]*abci.ExecTxResult, len(req.Txs))

	calls := make([]call, 0, len(req.Txs)+2)
	calls = append(calls, call{abciwire.BeginBlock, new(classicabci.BeginBlock(req, header)), &begin})
	for i, tx := range req.Txs {
		results[i] = new(abci.ExecTxResult)
		calls = append(calls, call{abciwire.DeliverTx, &classicabci.RequestDeliverTx{Tx: tx}, results[i]})
	}
	calls = append(calls, call{abciwire.EndBlock, &classicabci.RequestEndBlock{Height: req.Height}, &end})
	if err := pipeline(ctx, c.consensus, calls...); err != nil {
		return nil, err
	}
	return classicabci.Finalized(begin, results, end), nil
}

// DeliverTx executes one transaction outside any block. In ABCI 2.0 that is a
// FinalizeBlock with no height.
func (c *Client) DeliverTx(ctx context.Context, tx []byte) (*abci.ExecTxResult, error) {
	if !c.protocol.Classic() {
		res, err := c.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{Txs: [][]byte{tx}}, nil)
		if err != nil {
			return nil, err
		}
		return res.TxResults[0], nil
	}
	res, err := ask[abci.ExecTxResult](ctx, c.consensus, abciwire.DeliverTx, &classicabci.RequestDeliverTx{Tx: tx})
	if err != nil {
		return nil, c.suspectVersion(err)
	}
	c.finalized.Store(true)
	return res, nil
}

// suspectVersion adds a hint to the failure of a connection's first block. ABCI
// 0.37 and 2.0 look alike until then; a server of the other one calls the request
// unknown, or hangs up.
func (c *Client) suspectVersion(err error) error {
	refused := errors.Is(err, ErrLost) || strings.Contains(strings.ToLower(err.Error()), "unknown")
	switch {
	case !refused || c.finalized.Load() || errors.Is(err, errClosed):
		return err
	case c.protocol == abciwire.Socket:
		return fmt.Errorf("%w; if it was written for ABCI 0.37, set --abci socket-0.37", err)
	case c.protocol == abciwire.Socket037:
		return fmt.Errorf("%w; if it was written for ABCI 2.0, set --abci socket", err)
	default:
		return err
	}
}

// Commit implements Conn.
func (c *Client) Commit(ctx context.Context) (Committed, error) {
	// ABCI 2.0's answer is the classic one without its hash.
	res, err := ask[classicabci.ResponseCommit](ctx, c.consensus, abciwire.Commit, &abci.RequestCommit{})
	if err != nil {
		return Committed{}, err
	}
	committed := Committed{RetainHeight: res.RetainHeight}
	if c.protocol.Classic() {
		committed.AppHash = res.Data
	}
	return committed, nil
}

// ListSnapshots implements Conn.
func (c *Client) ListSnapshots(ctx context.Context, req *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	return ask[abci.ResponseListSnapshots](ctx, c.snapshot, abciwire.ListSnapshots, req)
}

// OfferSnapshot implements Conn.
func (c *Client) OfferSnapshot(ctx context.Context, req *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return ask[abci.ResponseOfferSnapshot](ctx, c.snapshot, abciwire.OfferSnapshot, req)
}

// LoadSnapshotChunk implements Conn.
func (c *Client) LoadSnapshotChunk(ctx context.Context, req *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return ask[abci.ResponseLoadSnapshotChunk](ctx, c.snapshot, abciwire.LoadSnapshotChunk, req)
}

// ApplySnapshotChunk implements Conn.
func (c *Client) ApplySnapshotChunk(ctx context.Context, req *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	return ask[abci.ResponseApplySnapshotChunk](ctx, c.snapshot, abciwire.ApplySnapshotChunk, req)
}

// call is a request and the place for its answer.
type call struct {
	method  abciwire.Method
	request abciwire.Encoder
	answer  abciwire.Decoder
}

// pipeline makes the calls in order, without waiting for one before sending the
// next where the link allows it.
func pipeline(ctx context.Context, l link, calls ...call) error {
	requests := make([]abciwire.Message, len(calls))
	for i, c := range calls {
		var err error
		if requests[i], err = abciwire.Encode(c.method, c.request); err != nil {
			return err
		}
	}
	bodies, err := l.exchange(ctx, requests)
	if err != nil {
		return err
	}
	for i, c := range calls {
		if err := c.answer.Unmarshal(bodies[i]); err != nil {
			return fmt.Errorf("the application's answer to %s cannot be decoded: %w; check that --abci names its protocol", c.method, err)
		}
	}
	return nil
}

// ask makes one call.
func ask[R any, P interface {
	*R
	abciwire.Decoder
}](ctx context.Context, l link, method abciwire.Method, request abciwire.Encoder) (*R, error) {
	answer := new(R)
	if err := pipeline(ctx, l, call{method, request, P(answer)}); err != nil {
		return nil, err
	}
	return answer, nil
}
