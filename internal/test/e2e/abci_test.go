package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/classic"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/node"
	"github.com/shardmint/shardmint/wire"
)

// order spells the calls that ABCI's grammar orders, a letter each.
func order(app *scripted) string {
	var letters strings.Builder
	for _, call := range app.requests() {
		switch call.(type) {
		case *abci.RequestInfo:
			letters.WriteByte('i')
		case *abci.RequestInitChain:
			letters.WriteByte('I')
		case *abci.RequestPrepareProposal:
			letters.WriteByte('p')
		case *abci.RequestProcessProposal:
			letters.WriteByte('v')
		case *abci.RequestFinalizeBlock:
			letters.WriteByte('F')
		case *abci.RequestCommit:
			letters.WriteByte('C')
		}
	}
	return letters.String()
}

func TestTheApplicationIsCalledInOrderAndToldTheTruth(t *testing.T) {
	t.Parallel()
	const first = 1000
	apps := []*scripted{{}, {}, {}}
	o := network(1, 3, "noop")
	o.Embed = func(i int, _ node.Shard) (abci.Application, error) { return apps[i], nil }
	o.Genesis = func(g *config.Genesis) {
		g.InitialHeight, g.AppState = first, json.RawMessage(`{"greeting":"hello"}`)
		g.Miners[0].Power, g.Miners[1].Power, g.Miners[2].Power = 30, 50, 10
	}
	net := nodetest.New(t, o)
	net.Start(0, 1) // Each is needed for a certificate, and the third is absent.
	client := net.Client(0, 0)
	var last int64
	for i := range 4 {
		last = commit(t, client, fmt.Sprint("tx", i)).Height
	}
	app, g := apps[0], net.Genesis
	address := func(i int) []byte { return new(g.Miners[i].PubKey.Address())[:] }

	// spec/abci/abci++_comet_expected_behavior.md: clean start, then rounds, a decision and a commit.
	require.Regexp(t, `^iI([pv]*FC)+[pv]*F?$`, order(app))
	init := requestsOf[*abci.RequestInitChain](app)[0]
	require.Equal(t, g.ChainID, init.ChainId)
	require.True(t, g.GenesisTime.Equal(init.Time))
	require.EqualValues(t, first, init.InitialHeight)
	require.JSONEq(t, `{"greeting":"hello"}`, string(init.AppStateBytes))
	require.Equal(t, new(g.Params()), init.ConsensusParams)
	require.Len(t, init.Validators, 3)
	for i, m := range g.Miners {
		require.Equal(t, abci.Ed25519ValidatorUpdate(m.PubKey[:], m.Power), init.Validators[i])
	}

	previous := init.Time
	for i, r := range requestsOf[*abci.RequestFinalizeBlock](app)[:last-first+1] {
		require.EqualValues(t, first+i, r.Height)
		awaitHeight(t, client, r.Height)
		block, err := client.Block(t.Context(), &r.Height)
		require.NoError(t, err)
		h := block.Block.Header
		require.EqualValues(t, block.BlockID.Hash, r.Hash)
		require.True(t, h.Time.Equal(r.Time) && r.Time.After(previous))
		require.EqualValues(t, h.NextValidatorsHash, r.NextValidatorsHash)
		require.EqualValues(t, h.ProposerAddress, r.ProposerAddress)
		require.EqualValues(t, 7, h.Version.App)
		require.EqualValues(t, h.DataHash, new(cmttypes.ToTxs(r.Txs)).Hash())
		previous = r.Time

		vote := func(i int, flag cmtproto.BlockIDFlag) abci.VoteInfo {
			return abci.VoteInfo{Validator: abci.Validator{Address: address(i), Power: g.Miners[i].Power}, BlockIdFlag: flag}
		}
		want := []abci.VoteInfo{vote(1, cmtproto.BlockIDFlagCommit), vote(0, cmtproto.BlockIDFlagCommit), vote(2, cmtproto.BlockIDFlagAbsent)}
		if i == 0 {
			want = nil
			require.EqualValues(t, "genesis", h.AppHash)
		}
		require.Equal(t, want, r.DecidedLastCommit.Votes)
		require.Equal(t, block.Block.LastCommit.Round, r.DecidedLastCommit.Round)

		for _, voter := range apps[:2] {
			require.Contains(t, requestsOf[*abci.RequestProcessProposal](voter), &abci.RequestProcessProposal{
				Txs: r.Txs, ProposedLastCommit: r.DecidedLastCommit, Misbehavior: r.Misbehavior, Hash: r.Hash,
				Height: r.Height, Time: r.Time, NextValidatorsHash: r.NextValidatorsHash, ProposerAddress: r.ProposerAddress,
			})
		}
		proposer := slices.IndexFunc([]int{0, 1}, func(i int) bool { return bytes.Equal(address(i), r.ProposerAddress) })
		require.True(t, slices.ContainsFunc(requestsOf[*abci.RequestPrepareProposal](apps[proposer]), func(p *abci.RequestPrepareProposal) bool {
			return p.Height == r.Height && p.Time.Equal(r.Time) && len(p.LocalLastCommit.Votes) == len(want) &&
				bytes.Equal(p.ProposerAddress, r.ProposerAddress) && bytes.Equal(p.NextValidatorsHash, r.NextValidatorsHash)
		}), "the proposer's application was told otherwise of height %d", r.Height)
	}

	// An application that kept its state is not given a block twice, and one that did not gets them all.
	net.Stop(0, 1)
	kept := apps[0].committed.height
	apps[0], apps[1] = &scripted{committed: apps[0].committed}, &scripted{}
	net.Start(0, 1)
	commit(t, client, "again")
	require.Regexp(t, `^i([pv]*FC)+[pv]*F?$`, order(apps[0]))
	require.Equal(t, kept+1, requestsOf[*abci.RequestFinalizeBlock](apps[0])[0].Height)
	require.Regexp(t, `^iI(FC){3}`, order(apps[1]))
	require.Equal(t, requestsOf[*abci.RequestFinalizeBlock](app)[:3], requestsOf[*abci.RequestFinalizeBlock](apps[1])[:3])
}

func TestUpdatesOfConsensusParametersBindTheNextBlock(t *testing.T) {
	t.Parallel()
	const maxBytes, maxGas = 200_000, 25
	net := nodetest.Start(t, embedding(&scripted{gas: 10, onFinalize: upon("shrink", func(answer *abci.ResponseFinalizeBlock) {
		answer.ConsensusParamUpdates = &cmtproto.ConsensusParams{
			Block:    &cmtproto.BlockParams{MaxBytes: maxBytes, MaxGas: maxGas},
			Evidence: &cmtproto.EvidenceParams{MaxAgeNumBlocks: 1, MaxAgeDuration: 1e12},
			Version:  &cmtproto.VersionParams{App: 8},
		}
	})}))
	client := net.Client(0, 0)
	commit(t, client, strings.Repeat("x", maxBytes))
	at := commit(t, client, "shrink").Height
	for h, want := range map[int64]int64{at: 8 << 20, at + 1: maxBytes} {
		params, err := client.ConsensusParams(t.Context(), &h)
		require.NoError(t, err)
		require.Equal(t, want, params.ConsensusParams.Block.MaxBytes)
	}

	// The largest transaction that is admitted must also fit a block, or it would hold up the rest.
	_, err := client.BroadcastTxSync(t.Context(), bytes.Repeat([]byte("y"), maxBytes))
	var takes, room int
	_, reason, _ := strings.Cut(fmt.Sprint(err), "tx too large: ")
	_, err = fmt.Sscanf(reason, "it takes %d bytes and a block has room for %d", &takes, &room)
	require.NoError(t, err)
	last := commit(t, client, strings.Repeat("y", room-(takes-maxBytes))).Height

	for _, size := range []int{1, maxBytes / 2} {
		batch := client.NewBatch()
		var txs []string
		for i := range 5 {
			txs = append(txs, strings.Repeat(fmt.Sprint(i), size))
			_, err := batch.BroadcastTxAsync(t.Context(), []byte(txs[i]))
			require.NoError(t, err)
		}
		_, err = batch.Send(t.Context())
		require.NoError(t, err)
		for _, tx := range txs {
			last = max(last, awaitTx(t, client, tx).Height)
		}
	}
	awaitHeight(t, client, last)
	for h := at + 1; h <= last; h++ {
		block, err := client.Block(t.Context(), &h)
		require.NoError(t, err)
		require.LessOrEqual(t, len(block.Block.Txs)*10, maxGas)
		require.Less(t, cmttypes.ComputeProtoSizeForTxs(block.Block.Txs), int64(maxBytes))
		require.EqualValues(t, 8, block.Block.Version.App)
	}
}

func TestWhatPrepareProposalReturnsIsTheBlockButForWhatNoBlockMayHave(t *testing.T) {
	t.Parallel()
	net := nodetest.Start(t, embedding(&scripted{onPrepare: func(answer *abci.ResponsePrepareProposal) {
		if has(answer.Txs, "client's") {
			answer.Txs = [][]byte{[]byte("added"), crossshard.Released{Height: 1}.Tx(), []byte("client's"), make([]byte, 8<<20)}
		}
	}}))
	client := net.Client(0, 0)
	require.Equal(t, map[string]int{"added": 1, "client's": 1}, txsOf(t, client, commit(t, client, "client's").Height))
	require.True(t, net.Logs().Has(0, "reserved prefix") && net.Logs().Has(0, "more than a block holds"))
}

type recordingClassic struct {
	classic.BaseApplication
	headers sync.Map
	txs     byte
}

func (a *recordingClassic) BeginBlock(r classic.RequestBeginBlock) classic.ResponseBeginBlock {
	a.headers.Store(r.Header.Height, r.Header)
	return classic.ResponseBeginBlock{}
}

func (a *recordingClassic) DeliverTx(classic.RequestDeliverTx) classic.ResponseDeliverTx {
	a.txs++
	return classic.ResponseDeliverTx{Data: []byte{a.txs}}
}

func (a *recordingClassic) Commit() classic.ResponseCommit {
	return classic.ResponseCommit{Data: []byte{'#', a.txs}}
}

func TestAClassicApplicationGetsTheHeaderAndGivesItsHashAtCommit(t *testing.T) {
	t.Parallel()
	app := &recordingClassic{}
	net := nodetest.Start(t, embedding(classic.Adapt(app)))
	client := net.Client(0, 0)
	first := commit(t, client, "one")
	require.Equal(t, []byte{1}, first.TxResult.Data)
	next := first.Height + 1
	awaitHeight(t, client, commit(t, client, "two").Height)

	header, err := client.Header(t.Context(), &next)
	require.NoError(t, err)
	require.EqualValues(t, []byte{'#', 1}, header.Header.AppHash)
	seen, _ := app.headers.Load(next)
	require.Equal(t, header.Header.ToProto().String(), new(seen.(cmtproto.Header)).String())
	results, err := client.BlockResults(t.Context(), &first.Height)
	require.NoError(t, err)
	require.Equal(t, []byte{'#', 1}, results.AppHash)
}

func TestTheApplicationFiltersPeers(t *testing.T) {
	t.Parallel()
	app := &scripted{}
	o := embedding(app)
	o.HeaderNodes = 2
	o.Config = func(i int, settings *config.Config) {
		if settings.P2P.Discovery = false; i == 0 {
			settings.P2P.FilterPeers, settings.P2P.Peers = true, nil
		}
	}
	net := nodetest.New(t, o)
	var refusals atomic.Int64
	app.onQuery = func(r *abci.RequestQuery) uint32 {
		if r.Path != fmt.Sprint("/p2p/filter/id/", net.Nodes[2].ID) {
			return 0
		}
		return uint32(refusals.Add(1))
	}
	net.Start(0, 2)
	nodetest.Await(t, "a second refusal", func() bool { return refusals.Load() >= 2 })
	net.AwaitBlocks(0, 0, 1)
	require.Zero(t, net.Height(2, 0))
	net.Start(1)
	net.AwaitBlocks(1, 0, 1)
	info, err := net.Client(0, 0).NetInfo(t.Context())
	require.NoError(t, err)
	require.Equal(t, 1, info.NPeers)
	require.Regexp(t, `^/p2p/filter/addr/127\.0\.0\.1:\d+$`, requestsOf[*abci.RequestQuery](app)[0].Path)
}

// hesitantSigner refuses its first vote.
type hesitantSigner struct {
	consensus.Signer
	asked atomic.Int64
}

func (s *hesitantSigner) SignVote(chainID string, b wire.Ballot) (crypto.BLSSignature, crypto.Signature, error) {
	if s.asked.Add(1) == 1 {
		return crypto.BLSSignature{}, crypto.Signature{}, fmt.Errorf("%w: it is not connected yet", consensus.ErrRefused)
	}
	return s.Signer.SignVote(chainID, b)
}

func TestAProgramsOwnSignerReplacesTheHomesKey(t *testing.T) {
	t.Parallel()
	net := nodetest.New(t, network(1, 1, "noop"))
	home := net.Nodes[0].Home
	require.NoError(t, os.Remove(home.MinerKeyFile()))
	elsewhere, err := consensus.OpenFileSigner(net.Nodes[0].MinerKey, t.TempDir())
	require.NoError(t, err)
	defer elsewhere.Close()
	cfg, signer := net.Config(0), &hesitantSigner{Signer: elsewhere}
	cfg.Signer = signer
	n, err := node.Start(cfg)
	require.NoError(t, err)
	defer n.Close()

	commit(t, net.Client(0, 0), "tx")
	require.Greater(t, signer.asked.Load(), int64(2))
	require.True(t, net.Logs().Has(0, "it is not connected yet"))
	require.NoDirExists(t, home.SignerDir())
}
