package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
	"github.com/shardmint/shardmint/internal/test/abcitest"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/node"
)

func TestAnAnswerThatCannotBeTakenHaltsTheShardUntilTheApplicationIsMended(t *testing.T) {
	t.Parallel()
	extensions := &cmtproto.ConsensusParams{Abci: &cmtproto.ABCIParams{VoteExtensionsEnableHeight: 100}}
	app := new(scripted)
	o := network(1, 1, "noop")
	o.Embed = func(int, node.Shard) (abci.Application, error) { return app, nil }
	net := nodetest.New(t, o)
	client := net.Client(0, 0)
	restart := func(with *scripted) {
		net.Stop(0)
		app = with
		net.Start(0)
	}
	halts := func(words string) {
		t.Helper()
		awaitProblem(t, net.Nodes[0], 0, words)
		net.Logs().Await(0, "the shard has halted", words)
		_, err := client.BroadcastTxSync(t.Context(), []byte("more"))
		require.ErrorContains(t, err, words)
		require.NoError(t, net.Node(0).Err())
	}

	for words, change := range map[string]func(*abci.RequestInitChain, *abci.ResponseInitChain){
		"asks for vote extensions": func(_ *abci.RequestInitChain, a *abci.ResponseInitChain) { a.ConsensusParams = extensions },
		"are not the miners of genesis": func(r *abci.RequestInitChain, a *abci.ResponseInitChain) {
			a.Validators = []abci.ValidatorUpdate{{PubKey: r.Validators[0].PubKey, Power: r.Validators[0].Power + 1}}
		},
	} {
		restart(&scripted{onInitChain: change})
		halts(words)
	}
	restart(&scripted{committed: position{height: 5}})
	halts("the application is at height 5 but this node has no blocks")

	// The block is stored, so each of these applications meets it again.
	restart(&scripted{onFinalize: upon("poison", func(*abci.ResponseFinalizeBlock) { panic("out of cheese") })})
	commit(t, client, "sound")
	_, err := client.BroadcastTxSync(t.Context(), []byte("poison"))
	require.NoError(t, err)
	halts("out of cheese")
	for words, change := range map[string]func(*abci.ResponseFinalizeBlock){
		"returned 0 results for 1 transactions": func(a *abci.ResponseFinalizeBlock) { a.TxResults = nil },
		"returned a nil result":                 func(a *abci.ResponseFinalizeBlock) { a.TxResults[0] = nil },
		"hash has 100000 bytes":                 func(a *abci.ResponseFinalizeBlock) { a.AppHash = make([]byte, 100_000) },
		"Shardmint does not have":               func(a *abci.ResponseFinalizeBlock) { a.ConsensusParamUpdates = extensions },
		"block.MaxBytes": func(a *abci.ResponseFinalizeBlock) {
			a.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{}}
		},
		"a validator has no key": func(a *abci.ResponseFinalizeBlock) { a.ValidatorUpdates = []abci.ValidatorUpdate{{Power: 1}} },
	} {
		restart(&scripted{onFinalize: upon("poison", change)})
		halts(words)
	}
	restart(&scripted{committed: position{height: 1 << 40}})
	halts("the application is at height 1099511627776 but this node has blocks only to")
	restart(&scripted{committed: position{height: 1, hash: []byte{0xBA, 0xD0}}})
	halts("the application hash at height 1 is BAD0")

	restart(&scripted{onInitChain: func(r *abci.RequestInitChain, a *abci.ResponseInitChain) {
		a.Validators, a.ConsensusParams = r.Validators, r.ConsensusParams
	}})
	require.Equal(t, map[string]int{"sound": 1, "poison": 1, "mended": 1}, txsOf(t, client, commit(t, client, "mended").Height))
}

func TestNonsenseOverASocketHaltsTheShardAndIsNotRetried(t *testing.T) {
	t.Parallel()
	app := &scripted{onFinalize: upon("poison", func(a *abci.ResponseFinalizeBlock) { a.TxResults = append(a.TxResults, a.TxResults...) })}
	net := nodetest.Start(t, network(1, 1, abcitest.Serve(t, abciwire.Socket, app)))
	awaitOpen(t, net.Client(0, 0))
	_, err := net.Client(0, 0).BroadcastTxSync(t.Context(), []byte("poison"))
	require.NoError(t, err)
	net.Logs().Await(0, "the shard has halted", "returned 2 results for 1 transactions")
	require.Len(t, requestsOf[*abci.RequestInfo](app), 1)
}

func TestAWrongHashHaltsOnlyItsShardAndRollbackMendsIt(t *testing.T) {
	t.Parallel()
	const full = 2
	faulty := true
	o := network(2, 2, "noop")
	o.HeaderNodes, o.Config = 1, asFullNode(full)
	o.Embed = func(i int, _ node.Shard) (abci.Application, error) {
		if i == full && faulty {
			return &scripted{onFinalize: upon("poison", func(a *abci.ResponseFinalizeBlock) { a.AppHash = []byte{0xBA, 0xD0} })}, nil
		}
		return &scripted{}, nil
	}
	net := nodetest.Start(t, o)
	at := commit(t, net.Client(1, 1), "poison").Height
	results, err := net.Client(1, 1).BlockResults(t.Context(), &at)
	require.NoError(t, err)
	problem := awaitProblem(t, net.Nodes[full], 1, fmt.Sprintf("the application hash after height %d is BAD0 here but %X", at, results.AppHash))
	require.Contains(t, problem, "shardmint rollback")

	commit(t, net.Client(full, 0), "the other shard")
	net.AwaitBlocks(full, 1, 2)
	shards, err := shardsOf(t.Context(), net.Nodes[full].URL())
	require.NoError(t, err)
	require.Empty(t, shards[0].Problem)

	home := string(net.Nodes[full].Home)
	status, output := run(t, "rollback", "--home", home, "--shard", "1")
	require.Equal(t, 1, status)
	require.Contains(t, output, "in use")
	net.Stop(full)
	faulty = false
	net.Start(full)
	awaitProblem(t, net.Nodes[full], 1, "if it has just been mended, run `shardmint rollback`")
	net.Stop(full)
	status, output = run(t, "rollback", "--home", home, "--shard", "1")
	require.Zero(t, status, output)
	require.Contains(t, output, fmt.Sprintf("Shard 1 is back at height %d", at-1))

	net.Start(full)
	later := commit(t, net.Client(1, 1), "later").Height
	nodetest.Await(t, "the mended node to execute it", func() bool {
		info, err := net.Client(full, 1).Status(t.Context())
		shards, _ := shardsOf(t.Context(), net.Nodes[full].URL())
		return err == nil && info.SyncInfo.LatestBlockHeight >= later && shards[1].Problem == "" && !shards[1].CatchingUp
	})
	net.Stop(1)
	mended, err := net.Client(full, 1).BlockResults(t.Context(), &at)
	require.NoError(t, err)
	require.Equal(t, results.AppHash, mended.AppHash)
	require.Equal(t, at, awaitTx(t, net.Client(full, 1), "poison").Height)
}

func TestAMinerWithNoPeersIsRolledBackSeveralBlocksAndKeepsItsSignersRecord(t *testing.T) {
	t.Parallel()
	net := nodetest.Start(t, network(1, 1, "kvstore"))
	home, client := net.Nodes[0].Home, net.Client(0, 0)
	for i := range 4 {
		commit(t, client, fmt.Sprint("key=", i))
	}
	net.Stop(0)
	record := func() []byte {
		files, err := filepath.Glob(filepath.Join(home.SignerDir(), "*.signed"))
		require.NoError(t, err)
		data, err := os.ReadFile(files[0])
		require.NoError(t, err)
		return data
	}
	before := record()
	for range 3 {
		_, _, err := node.Rollback(string(home), 0)
		require.NoError(t, err)
	}
	require.Equal(t, before, record())

	net.Start(0)
	commit(t, client, "after=rollback")
	awaitValue(t, client, "key", "3")
	found, err := client.TxSearch(t.Context(), "app.key = 'key'", false, nil, nil, "")
	require.NoError(t, err)
	require.Equal(t, 4, found.TotalCount)
}

func TestClientsGetNoAnswersFromAnApplicationThatIsBeingReplayed(t *testing.T) {
	t.Parallel()
	app := new(scripted)
	o := network(1, 1, "noop")
	o.Embed = func(int, node.Shard) (abci.Application, error) { return app, nil }
	net := nodetest.Start(t, o)
	client := net.Client(0, 0)
	commit(t, client, "slow")
	net.Stop(0)

	replaying, proceed := make(chan struct{}), make(chan struct{})
	app = &scripted{onFinalize: upon("slow", func(*abci.ResponseFinalizeBlock) { close(replaying); <-proceed })}
	net.Start(0)
	<-replaying
	awaitProblem(t, net.Nodes[0], 0, "it is replaying")
	client = net.Client(0, 0)
	_, queried := client.ABCIQuery(t.Context(), "", nil)
	_, checked := client.CheckTx(t.Context(), []byte("tx"))
	close(proceed)
	require.ErrorContains(t, queried, "it is replaying")
	require.ErrorContains(t, checked, "it is replaying")
	commit(t, client, "after")
}

func TestAHaltedShardDoesNotMakeThePeerFilterRefuseEveryone(t *testing.T) {
	t.Parallel()
	const full = 2
	o := network(2, 2, "noop")
	o.HeaderNodes = 1
	o.Config = func(i int, settings *config.Config) {
		if i == full {
			settings.Role, settings.P2P.FilterPeers = config.RoleFull, true
		}
	}
	o.Embed = func(i int, s node.Shard) (abci.Application, error) {
		if i == full && s.Index == 0 {
			return &scripted{committed: position{height: -1}}, nil
		}
		return &scripted{}, nil
	}
	net := nodetest.New(t, o)
	net.Start(full)
	net.Logs().Await(full, "the shard has halted", "it is at height -1")
	net.Start(1)
	net.AwaitBlocks(full, 1, 1)
}
