package e2e

import (
	"context"
	"crypto/sha256"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
)

// scripted is an application in memory whose hash covers all its transactions. It records the
// node's requests, and a test may change its answers.
type scripted struct {
	abci.BaseApplication
	onInitChain func(*abci.RequestInitChain, *abci.ResponseInitChain)
	onFinalize  func(*abci.RequestFinalizeBlock, *abci.ResponseFinalizeBlock)
	onPrepare   func(*abci.ResponsePrepareProposal)
	onQuery     func(*abci.RequestQuery) uint32
	gas         int64

	mu                 sync.Mutex
	calls              []any
	working, committed position
	// reused is the memory of every hash that FinalizeBlock returns.
	reused []byte
}

type position struct {
	height int64
	hash   []byte
}

func (s *scripted) record(request any) (unlock func()) {
	s.mu.Lock()
	s.calls = append(s.calls, request)
	return s.mu.Unlock
}

func (s *scripted) requests() []any {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.calls)
}

// requestsOf returns the recorded requests of one type.
func requestsOf[T any](s *scripted) (found []T) {
	for _, call := range s.requests() {
		if request, ok := call.(T); ok {
			found = append(found, request)
		}
	}
	return found
}

func has(txs [][]byte, tx string) bool {
	return slices.ContainsFunc(txs, func(b []byte) bool { return string(b) == tx })
}

func (s *scripted) Info(_ context.Context, r *abci.RequestInfo) (*abci.ResponseInfo, error) {
	defer s.record(r)()
	return &abci.ResponseInfo{AppVersion: 7, LastBlockHeight: s.committed.height, LastBlockAppHash: s.committed.hash}, nil
}

func (s *scripted) Query(_ context.Context, r *abci.RequestQuery) (*abci.ResponseQuery, error) {
	defer s.record(r)()
	if s.onQuery == nil {
		return &abci.ResponseQuery{}, nil
	}
	return &abci.ResponseQuery{Code: s.onQuery(r)}, nil
}

func (s *scripted) CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return &abci.ResponseCheckTx{GasWanted: s.gas}, nil
}

func (s *scripted) InitChain(_ context.Context, r *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	defer s.record(r)()
	s.committed.hash = []byte("genesis")
	answer := &abci.ResponseInitChain{AppHash: s.committed.hash}
	if s.onInitChain != nil {
		s.onInitChain(r, answer)
	}
	return answer, nil
}

func (s *scripted) PrepareProposal(_ context.Context, r *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	defer s.record(r)()
	answer := &abci.ResponsePrepareProposal{Txs: slices.Clone(r.Txs)}
	if s.onPrepare != nil {
		s.onPrepare(answer)
	}
	return answer, nil
}

func (s *scripted) ProcessProposal(ctx context.Context, r *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	defer s.record(r)()
	return s.BaseApplication.ProcessProposal(ctx, r)
}

func (s *scripted) FinalizeBlock(_ context.Context, r *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	defer s.record(r)()
	answer := &abci.ResponseFinalizeBlock{AppHash: s.committed.hash}
	for _, tx := range r.Txs {
		sum := sha256.Sum256(slices.Concat(answer.AppHash, tx))
		answer.AppHash, answer.TxResults = sum[:], append(answer.TxResults, &abci.ExecTxResult{})
	}
	if s.onFinalize != nil {
		s.onFinalize(r, answer)
	}
	s.working = position{r.Height, answer.AppHash}
	s.reused = append(s.reused[:0], answer.AppHash...)
	answer.AppHash = s.reused
	return answer, nil
}

func (s *scripted) Commit(_ context.Context, r *abci.RequestCommit) (*abci.ResponseCommit, error) {
	defer s.record(r)()
	s.committed = s.working
	return &abci.ResponseCommit{}, nil
}

// upon returns an onFinalize that changes the answer to the block that has a transaction.
func upon(tx string, change func(*abci.ResponseFinalizeBlock)) func(*abci.RequestFinalizeBlock, *abci.ResponseFinalizeBlock) {
	return func(r *abci.RequestFinalizeBlock, answer *abci.ResponseFinalizeBlock) {
		if has(r.Txs, tx) {
			change(answer)
		}
	}
}
