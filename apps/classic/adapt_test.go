package classic_test

import (
	"io"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/classic"
	"github.com/shardmint/shardmint/apps/classic/v034"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
)

// recorder is written as for ABCI 0.37.
type recorder struct {
	classic.BaseApplication
	genesis classic.RequestInitChain
	begin   classic.RequestBeginBlock
	state   []byte
	closed  bool
}

func (r *recorder) InitChain(req classic.RequestInitChain) classic.ResponseInitChain {
	r.genesis = req
	return classic.ResponseInitChain{}
}

func (r *recorder) ProcessProposal(classic.RequestProcessProposal) classic.ResponseProcessProposal {
	return classic.ResponseProcessProposal{Status: classic.ResponseProcessProposal_REJECT}
}

func (r *recorder) BeginBlock(req classic.RequestBeginBlock) classic.ResponseBeginBlock {
	r.begin = req
	return classic.ResponseBeginBlock{Events: []classic.Event{{Type: "begin"}}}
}

func (r *recorder) DeliverTx(req classic.RequestDeliverTx) classic.ResponseDeliverTx {
	r.state = append(r.state, req.Tx...)
	return classic.ResponseDeliverTx{Data: req.Tx}
}

func (r *recorder) EndBlock(req classic.RequestEndBlock) classic.ResponseEndBlock {
	return classic.ResponseEndBlock{
		Events:           []classic.Event{{Type: "end"}},
		ValidatorUpdates: []classic.ValidatorUpdate{classic.Ed25519ValidatorUpdate(make([]byte, 32), req.Height)},
	}
}

func (r *recorder) Commit() classic.ResponseCommit {
	return classic.ResponseCommit{Data: r.state, RetainHeight: 2}
}

func (r *recorder) Close() error {
	r.closed = true
	return nil
}

func connect(t *testing.T, app abci.Application) abciconn.Conn {
	conn, err := abciconn.Local(app).Dial(t.Context())
	require.NoError(t, err)
	require.True(t, conn.HashAtCommit())
	return conn
}

func TestTheHeaderAndTheHashPassThrough(t *testing.T) {
	app := new(recorder)
	adapted := classic.Adapt(app)
	conn := connect(t, adapted)

	limits := &cmtproto.BlockParams{MaxBytes: 5}
	_, err := conn.InitChain(t.Context(), &abci.RequestInitChain{
		ChainId: "c", ConsensusParams: &cmtproto.ConsensusParams{Block: limits, Abci: &cmtproto.ABCIParams{}},
	})
	require.NoError(t, err)
	require.Equal(t, classic.RequestInitChain{ChainId: "c", ConsensusParams: &cmtproto.ConsensusParams{Block: limits}}, app.genesis)
	verdict, err := conn.ProcessProposal(t.Context(), &abci.RequestProcessProposal{})
	require.NoError(t, err)
	require.False(t, verdict.IsAccepted())

	header := cmtproto.Header{ChainID: "c", Height: 3, Time: time.Unix(9, 0), AppHash: []byte("before")}
	present, absent := abci.Validator{Address: []byte{1}, Power: 2}, abci.Validator{Address: []byte{2}, Power: 1}
	evidence := []abci.Misbehavior{{Type: classic.MisbehaviorType_DUPLICATE_VOTE, Validator: absent}}
	block, err := conn.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{
		Height: 3, Hash: []byte("hash"), Txs: [][]byte{[]byte("a"), []byte("b")}, Misbehavior: evidence,
		DecidedLastCommit: abci.CommitInfo{Round: 1, Votes: []abci.VoteInfo{
			{Validator: present, BlockIdFlag: cmtproto.BlockIDFlagCommit},
			{Validator: absent, BlockIdFlag: cmtproto.BlockIDFlagAbsent},
		}},
	}, &header)
	require.NoError(t, err)
	require.Equal(t, classic.RequestBeginBlock{
		Hash: []byte("hash"), Header: header, ByzantineValidators: evidence,
		LastCommitInfo: classic.CommitInfo{Round: 1, Votes: []classic.VoteInfo{{Validator: present, SignedLastBlock: true}, {Validator: absent}}},
	}, app.begin)
	require.Equal(t, &abci.ResponseFinalizeBlock{
		Events:           []abci.Event{{Type: "begin"}, {Type: "end"}},
		TxResults:        []*abci.ExecTxResult{{Data: []byte("a")}, {Data: []byte("b")}},
		ValidatorUpdates: []abci.ValidatorUpdate{abci.Ed25519ValidatorUpdate(make([]byte, 32), 3)},
	}, block)

	committed, err := conn.Commit(t.Context())
	require.NoError(t, err)
	require.Equal(t, abciconn.Committed{AppHash: []byte("ab"), RetainHeight: 2}, committed)
	require.NoError(t, adapted.(io.Closer).Close())
	require.True(t, app.closed)
}

// older is written as for ABCI 0.34.
type older struct{ v034.BaseApplication }

func (older) CheckTx(req v034.RequestCheckTx) v034.ResponseCheckTx {
	return v034.ResponseCheckTx{Code: 1, Log: string(req.Tx), GasWanted: 2, Priority: 3}
}

func (older) DeliverTx(req v034.RequestDeliverTx) v034.ResponseDeliverTx {
	return v034.ResponseDeliverTx{Events: []v034.Event{{Type: "app", Attributes: []v034.EventAttribute{{Key: []byte("key"), Value: req.Tx, Index: true}}}}}
}

func TestA034ApplicationGetsDefaultProposalsAndKeepsItsEvents(t *testing.T) {
	conn := connect(t, v034.Adapt(older{}))
	checked, err := conn.CheckTxs(t.Context(), []*abci.RequestCheckTx{{Tx: []byte("a")}})
	require.NoError(t, err)
	require.Equal(t, []*abci.ResponseCheckTx{{Code: 1, Log: "a", GasWanted: 2}}, checked)

	prepared, err := conn.PrepareProposal(t.Context(), &abci.RequestPrepareProposal{Txs: [][]byte{{0xff}, {1, 2}, {3}}, MaxTxBytes: 2})
	require.NoError(t, err)
	require.Equal(t, [][]byte{{0xff}}, prepared.Txs)
	verdict, err := conn.ProcessProposal(t.Context(), &abci.RequestProcessProposal{})
	require.NoError(t, err)
	require.True(t, verdict.IsAccepted())

	block, err := conn.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Txs: prepared.Txs}, nil)
	require.NoError(t, err)
	require.Equal(t, []abci.Event{{Type: "app", Attributes: []abci.EventAttribute{{Key: "key", Value: "\xff", Index: true}}}}, block.TxResults[0].Events)
}
