package abciserver

import (
	"context"
	"fmt"
	"log/slog"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/classicabci"
)

const codeBadOption = 1

type optionSetter interface {
	SetOption(key, value string) error
}

type server struct {
	protocol abciwire.Protocol
	app      abciconn.Conn
	options  optionSetter
	log      *slog.Logger
	// calls is shared by calls through app, which has its own lock, and held alone
	// by SetOption, which goes around it.
	calls sync.RWMutex
}

// answer serves every request that stands alone: all but those of a classic block.
func (s *server) answer(ctx context.Context, req abciwire.Message) (abciwire.Encoder, error) {
	if !s.protocol.Has(req.Method) {
		return nil, fmt.Errorf("unknown request: the protocol %s has no %s", s.protocol, req.Method)
	}
	if req.Method == abciwire.SetOption {
		return serve(ctx, req, s.setOption)
	}
	s.calls.RLock()
	defer s.calls.RUnlock()
	switch req.Method {
	case abciwire.Echo:
		return serve(ctx, req, echo)
	case abciwire.Flush:
		return &abci.ResponseFlush{}, nil
	case abciwire.Info:
		return serve(ctx, req, s.app.Info)
	case abciwire.Query:
		return serve(ctx, req, s.app.Query)
	case abciwire.CheckTx:
		return serve(ctx, req, s.checkTx)
	case abciwire.InitChain:
		return serve(ctx, req, s.app.InitChain)
	case abciwire.PrepareProposal:
		if s.protocol.Classic() {
			return serve(ctx, req, s.prepareClassic)
		}
		return serve(ctx, req, s.app.PrepareProposal)
	case abciwire.ProcessProposal:
		if s.protocol.Classic() {
			return serve(ctx, req, s.processClassic)
		}
		return serve(ctx, req, s.app.ProcessProposal)
	case abciwire.FinalizeBlock:
		return serve(ctx, req, func(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
			return s.app.FinalizeBlock(ctx, req, nil)
		})
	case abciwire.Commit:
		return s.commit(ctx)
	case abciwire.ListSnapshots:
		return serve(ctx, req, s.app.ListSnapshots)
	case abciwire.OfferSnapshot:
		return serve(ctx, req, s.app.OfferSnapshot)
	case abciwire.LoadSnapshotChunk:
		return serve(ctx, req, s.app.LoadSnapshotChunk)
	case abciwire.ApplySnapshotChunk:
		return serve(ctx, req, s.app.ApplySnapshotChunk)
	default:
		return nil, fmt.Errorf("this server does not support %s; leave vote extensions off", req.Method)
	}
}

func serve[Q any, R abciwire.Encoder, P interface {
	*Q
	abciwire.Decoder
}](ctx context.Context, message abciwire.Message, call func(context.Context, P) (R, error)) (abciwire.Encoder, error) {
	req := P(new(Q))
	if err := decode(message, req); err != nil {
		return nil, err
	}
	return call(ctx, req)
}

func decode(message abciwire.Message, into abciwire.Decoder) error {
	if err := into.Unmarshal(message.Body); err != nil {
		return fmt.Errorf("cannot decode the %s request: %w", message.Method, err)
	}
	return nil
}

func echo(_ context.Context, req *abci.RequestEcho) (*abci.ResponseEcho, error) {
	return &abci.ResponseEcho{Message: req.Message}, nil
}

func (s *server) setOption(_ context.Context, req *classicabci.RequestSetOption) (*classicabci.ResponseSetOption, error) {
	if s.options == nil {
		return &classicabci.ResponseSetOption{Code: codeBadOption, Log: "this application has no options"}, nil
	}
	s.calls.Lock()
	defer s.calls.Unlock()
	var res classicabci.ResponseSetOption
	if err := s.options.SetOption(req.Key, req.Value); err != nil {
		res.Code, res.Log = codeBadOption, err.Error()
	}
	return &res, nil
}

func (s *server) checkTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	answers, err := s.app.CheckTxs(ctx, []*abci.RequestCheckTx{req})
	if err != nil {
		return nil, err
	}
	return answers[0], nil
}

func (s *server) prepareClassic(ctx context.Context, req *classicabci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return s.app.PrepareProposal(ctx, classicabci.FromPrepareProposal(*req))
}

func (s *server) processClassic(ctx context.Context, req *classicabci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return s.app.ProcessProposal(ctx, classicabci.FromProcessProposal(*req))
}

func (s *server) commit(ctx context.Context) (abciwire.Encoder, error) {
	committed, err := s.app.Commit(ctx)
	if err != nil {
		return nil, err
	}
	if !s.protocol.Classic() {
		return &abci.ResponseCommit{RetainHeight: committed.RetainHeight}, nil
	}
	// Info knows the hash even if this commit followed no block.
	info, err := s.app.Info(ctx, &abci.RequestInfo{})
	if err != nil {
		return nil, err
	}
	return &classicabci.ResponseCommit{Data: info.LastBlockAppHash, RetainHeight: committed.RetainHeight}, nil
}

func (s *server) finalize(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	s.calls.RLock()
	defer s.calls.RUnlock()
	return s.app.FinalizeBlock(ctx, req, nil)
}
