package e2e

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/classic"
	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/node"
	"github.com/shardmint/shardmint/wire"
)

// A crash is a transaction "EVENTS|HELD=…". From the moment that it is proposed, the node kills
// itself once it has met the events, which commas divide, in order. Whoever meets the held event
// after the decision waits there, which fixes the order of writes that otherwise race.
type crash struct {
	events, held string
	// decided says that the block must be the one that the node was making when it died.
	decided bool
}

func (c crash) tx() string { return c.events + "|" + c.held + "=survived" }

const decision = "signed GC2"

func TestANodeKilledBetweenAnyTwoWritesNeedsNoRepair(t *testing.T) {
	t.Parallel()
	after := func(events, held string) crash { return crash{decision + "," + events, held, true} }
	for name, crashes := range map[string][]crash{
		"voting": {
			{events: "signing propose"}, {events: "signed propose"}, {events: "signing GC1"}, {events: "signed GC1"},
			{events: "signing GC2"}, {events: decision, decided: true},
		},
		"storing": {
			after("written headers", "writing blocks"),
			after("written blocks", "writing headers"),
			after("FinalizeBlock returns", "writing blocks"),
			after("written blocks,writing blocks", ""),
		},
		"committing": {
			after("Commit is called", ""),
			after("Commit is called", "writing headers"),
			after("Commit returns", ""),
			after("Commit returns,writing index", ""),
			after("Commit returns,written index", "writing headers"),
		},
		"classic": {
			after("Commit is called", ""),
			after("Commit returns", ""),
			after("Commit returns,written blocks", ""),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			survive(t, name, crashes)
		})
	}
}

func survive(t *testing.T, style string, crashes []crash) {
	net := nodetest.New(t, network(1, 1, "kvstore"))
	home, client := string(net.Nodes[0].Home), net.Client(0, 0)
	start := func() *process { return spawn(t, net.Logs(), 0, command(t, crashingNode, home, style)) }
	signed := map[string]string{}
	noteSignatures := func(output string) {
		for line := range strings.Lines(output) {
			if ballot, block, ok := strings.Cut(line, " for block "); ok {
				require.Contains(t, []string{"", block}, signed[ballot], "two values were %s", ballot)
				signed[ballot] = block
			}
		}
	}

	p := start()
	want := map[string]int{"first": 1}
	last := commit(t, client, "first").Height
	for i, c := range crashes {
		_, _ = client.BroadcastTxAsync(t.Context(), []byte(c.tx())) // The node may die before it answers.
		status, output := p.wait(t)
		require.Equal(t, -1, status, output)
		require.Contains(t, output, "dying for "+c.tx())
		noteSignatures(output)

		p = start()
		probe := fmt.Sprint("after", i)
		want[probe], last = 1, commit(t, client, probe).Height
		if c.decided {
			want[c.tx()] = 1
		}
	}

	inBlocks := txsOf(t, client, last)
	require.Subset(t, inBlocks, want)
	for tx, count := range inBlocks {
		require.Equal(t, 1, count, tx)
		awaitTx(t, client, tx)
		key, value, found := strings.Cut(tx, "=")
		if !found {
			value = key
		}
		awaitValue(t, client, key, value)
	}
	indexed, err := client.BlockSearch(t.Context(), fmt.Sprint("block.height <= ", last), nil, nil, "")
	require.NoError(t, err)
	require.EqualValues(t, last, indexed.TotalCount)
	p.kill()
	_, output := p.wait(t)
	noteSignatures(output)
	require.NotEmpty(t, signed)
}

// runCrashingNode is the program that the test above kills. It returns only if it fails.
func runCrashingNode(home, style string) error {
	key, err := config.Home(home).MinerKey()
	if err != nil {
		return err
	}
	signer, err := consensus.OpenFileSigner(key, config.Home(home).SignerDir())
	if err != nil {
		return err
	}
	f := &fuse{}
	n, err := node.Start(node.Config{
		Home: home, Signer: fusedSigner{signer, f}, Logger: slog.New(fusedLog{slog.NewTextHandler(os.Stderr, nil), f}),
		App: func(s node.Shard) (abci.Application, error) {
			app, err := kvstore.Open(s.Dir)
			if style == "classic" {
				return classic.Adapt(&asClassic{app: fusedApp{app, f}}), err
			}
			return fusedApp{app, f}, err
		},
	})
	if err != nil {
		return err
	}
	<-n.Done()
	return n.Err()
}

type fuse struct {
	mu       sync.Mutex
	tx, held string
	left     []string
	decided  bool
}

func (f *fuse) light(txs [][]byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, tx := range txs {
		key, _, _ := strings.Cut(string(tx), "=")
		if events, held, ok := strings.Cut(key, "|"); ok {
			f.tx, f.held, f.left = string(tx), held, strings.Split(events, ",")
		}
	}
}

func (f *fuse) meet(event string) {
	f.mu.Lock()
	if len(f.left) > 0 && f.left[0] == event {
		f.decided = f.decided || event == decision
		if f.left = f.left[1:]; len(f.left) == 0 {
			fmt.Fprintln(os.Stderr, "dying for", f.tx)
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			select {}
		}
	}
	held := f.decided && event == f.held
	f.mu.Unlock()
	if held {
		select {}
	}
}

// fusedLog meets the stores' writes, as "writing blocks" and "written blocks".
type fusedLog struct {
	slog.Handler
	*fuse
}

func (l fusedLog) Enabled(ctx context.Context, level slog.Level) bool {
	return level == store.LevelWrites || l.Handler.Enabled(ctx, level)
}

func (l fusedLog) WithAttrs(attrs []slog.Attr) slog.Handler {
	return fusedLog{l.Handler.WithAttrs(attrs), l.fuse}
}

func (l fusedLog) Handle(ctx context.Context, r slog.Record) error {
	if r.Level != store.LevelWrites {
		return l.Handler.Handle(ctx, r)
	}
	for dir := range r.Attrs {
		l.meet(r.Message + " " + filepath.Base(dir.Value.String()))
	}
	return nil
}

// fusedSigner is called once the consensus log is on disk, and returns once its own record is.
type fusedSigner struct {
	consensus.Signer
	*fuse
}

func (s fusedSigner) signed(b wire.Ballot, err error) {
	if err != nil {
		return
	}
	if b.Step != wire.StepBA {
		fmt.Fprintf(os.Stderr, "signed in %s of height %d, round %d for block %s\n", b.Step, b.Height, b.Round, b.Block)
	}
	s.meet(fmt.Sprint("signed ", b.Step))
}

func (s fusedSigner) SignProposal(chainID string, b wire.Ballot) (crypto.Signature, error) {
	s.meet(fmt.Sprint("signing ", b.Step))
	signature, err := s.Signer.SignProposal(chainID, b)
	s.signed(b, err)
	return signature, err
}

func (s fusedSigner) SignVote(chainID string, b wire.Ballot) (crypto.BLSSignature, crypto.Signature, error) {
	s.meet(fmt.Sprint("signing ", b.Step))
	share, signature, err := s.Signer.SignVote(chainID, b)
	s.signed(b, err)
	return share, signature, err
}

type fusedApp struct {
	abci.Application
	*fuse
}

func (a fusedApp) PrepareProposal(ctx context.Context, r *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	a.light(r.Txs)
	return a.Application.PrepareProposal(ctx, r)
}

func (a fusedApp) FinalizeBlock(ctx context.Context, r *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	defer a.meet("FinalizeBlock returns")
	return a.Application.FinalizeBlock(ctx, r)
}

func (a fusedApp) Commit(ctx context.Context, r *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.meet("Commit is called")
	defer a.meet("Commit returns")
	return a.Application.Commit(ctx, r)
}

// asClassic gives an application the classic calls, so that its hash comes only from Commit.
type asClassic struct {
	classic.BaseApplication
	app   abci.Application
	block abci.RequestFinalizeBlock
}

func must[T any](answer *T, err error) T {
	if err != nil {
		panic(err)
	}
	return *answer
}

func (a *asClassic) Info(r classic.RequestInfo) classic.ResponseInfo {
	return must(a.app.Info(context.Background(), &r))
}

func (a *asClassic) Query(r classic.RequestQuery) classic.ResponseQuery {
	return must(a.app.Query(context.Background(), &r))
}

func (a *asClassic) InitChain(r classic.RequestInitChain) classic.ResponseInitChain {
	return must(a.app.InitChain(context.Background(), &r))
}

func (a *asClassic) PrepareProposal(r classic.RequestPrepareProposal) classic.ResponsePrepareProposal {
	return must(a.app.PrepareProposal(context.Background(), &abci.RequestPrepareProposal{Txs: r.Txs, MaxTxBytes: r.MaxTxBytes}))
}

func (a *asClassic) BeginBlock(r classic.RequestBeginBlock) classic.ResponseBeginBlock {
	a.block = abci.RequestFinalizeBlock{Height: r.Header.Height}
	return classic.ResponseBeginBlock{}
}

func (a *asClassic) DeliverTx(r classic.RequestDeliverTx) classic.ResponseDeliverTx {
	a.block.Txs = append(a.block.Txs, slices.Clone(r.Tx))
	return classic.ResponseDeliverTx{}
}

func (a *asClassic) Commit() classic.ResponseCommit {
	hash := must(a.app.FinalizeBlock(context.Background(), &a.block)).AppHash
	must(a.app.Commit(context.Background(), &abci.RequestCommit{}))
	return classic.ResponseCommit{Data: hash}
}
