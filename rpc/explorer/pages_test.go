package explorer_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// wallet sends the funded accounts' transfers through one node.
type wallet struct {
	net    *nodetest.Network
	node   int
	nonces map[int]uint64
}

func (w wallet) send(t *testing.T, from, to int, amount uint64, memo string) *coretypes.ResultBroadcastTxCommit {
	t.Helper()
	genesis, accounts := w.net.Genesis, w.net.Accounts
	shard := uint32(from) % genesis.Shards
	tx, err := coin.Tx{Kind: coin.KindTransfer, To: accounts[to].Address, Amount: amount, Nonce: w.nonces[from], Memo: memo}.
		Sign(accounts[from].Key, coin.NetworkOf(crossshard.ChainID(genesis.ChainID, shard, genesis.Shards)))
	require.NoError(t, err)
	result, err := w.net.Client(w.node, shard).BroadcastTxCommit(t.Context(), tx)
	require.NoError(t, err)
	require.Zero(t, result.CheckTx.Code, result.CheckTx.Log)
	w.nonces[from]++
	return result
}

// The steps share one network, which is costly to start, and each goes on from the one before.
func TestCoinNetworkThroughAHeaderNode(t *testing.T) {
	t.Parallel()
	const headerNode = 4
	tab := newBrowser(t)
	net := nodetest.Start(t, nodetest.Options{Options: testnet.Options{
		Shards: 2, Miners: 4, HeaderNodes: 1,
		Genesis: func(g *config.Genesis) { g.CrossShard.MaxBacklogMessages = 1 },
		Config:  func(_ int, settings *config.Config) { settings.Consensus.RoundTimeout = 750 * time.Millisecond },
	}})
	net.AwaitReady()
	home, w := net.Nodes[headerNode].URL()+"/explorer", wallet{net, headerNode, map[int]uint64{}}
	sender, recipient := net.Accounts[0].Address.String(), net.Accounts[1].Address.String()
	step := func(name string, run func(t *testing.T, b browser)) {
		if !t.Run(name, func(t *testing.T) { run(t, tab.in(t)) }) {
			t.FailNow()
		}
	}

	var transfer *coretypes.ResultBroadcastTxCommit
	step("the overview shows shards, committees and a message between lanes", func(t *testing.T, b browser) {
		b.open(home)
		b.see(`.lane[data-shard="0"]`, "Live")
		b.see(`.lane[data-shard="1"]`, "Live")
		b.see(".committee", "Shard 0", "node0", "node1")
		b.see(".committee", "Shard 1", "node2", "node3")
		b.see(".stat", "Next resharding", "Never")
		b.see(".card", "Recent transactions", "None lately")

		transfer = w.send(t, 0, 1, 1234, markup+"\u202e")
		b.see("tr", "Shard 1", "1,234 coins", "from shard 0")
		nodetest.Await(t, "an arrow from a block of shard 0 to one of shard 1", func() bool {
			arrow := b.eval(`document.querySelector('.crossing:not(.undated)[href^="shard/0/tx/"]')?.textContent`)
			drawn := strings.Contains(arrow, "from shard 0 to shard 1")
			if !drawn {
				w.send(t, 2, 3, 1, "") // On a slow machine the first may have slid out of view.
			}
			return drawn
		})
		b.fitsPhone()
	})

	step("a transfer is found by its hash and followed to the recipient", func(t *testing.T, b browser) {
		b.search(strings.ToLower(transfer.Hash.String()))
		b.fact("Hash", transfer.Hash.String())
		b.fact("From", sender)
		b.fact("Memo", markup+`\u{202e}`)
		b.see(".event", "transfer", markup)
		b.see(".journey", "Sent", "Shard 0", "Delivered", "Shard 1")
		b.markupIsInert()
		b.fitsPhone()

		b.follow(`.journey a[href^="shard/1/tx/"]`)
		b.fact("Kind", "Message from Shard 0")
		b.fact("Memo", markup)
		b.markupIsInert()
		b.follow("dd a", recipient)
		b.fact("Balance", "1,001,234 coins")
		b.see(".card", "Received", "1,234 coins")
		b.see(".card", "Sent", "No transfers")
		b.fitsPhone()

		b.eval(`history.back()`)
		b.fact("Kind", "Message from Shard 0")
	})

	step("a block and its proposer have URLs of their own", func(t *testing.T, b browser) {
		block, err := net.Client(headerNode, 0).Block(t.Context(), &transfer.Height)
		require.NoError(t, err)
		proposer := slices.IndexFunc(net.Nodes, func(n testnet.Node) bool {
			return n.MinerKey.PublicKey().Address().String() == block.Block.ProposerAddress.String()
		})
		b.open(fmt.Sprint(home, "/shard/0/block/", transfer.Height))
		b.fact("Hash", block.BlockID.Hash.String())
		b.see(".card", "Signers", "2 of 2 members", "node0", "node1")
		b.see("tr", "1,234 coins")
		b.fitsPhone()

		b.follow("dd a", fmt.Sprint("node", proposer))
		b.do(chromedp.Reload())
		b.fact("Address", block.Block.ProposerAddress.String())
		b.fact("Sits in", "Shard 0")
		b.fact("Fees go to", coin.Address(block.Block.ProposerAddress).String())
		b.see(".record .proposed")
		b.fitsPhone()
		b.follow("dd a", "Shard 0")
		b.fact("Keeps", "Headers")
		b.see("tr", "node")
		b.fitsPhone()

		b.search(block.BlockID.Hash.String())
		b.fact("Hash", block.BlockID.Hash.String())
	})

	step("search says what it finds and what it does not", func(_ *testing.T, b browser) {
		b.search("1")
		b.see(".results", "Block 1 of shard 0", "Block 1 of shard 1")
		b.search(sender)
		b.fact("Balance", "998,766 coins")
		b.search(strings.Repeat("AB", 32))
		b.see(".card", "ABABAB", "Nothing matches")
		b.search("node3")
		b.fact("Sits in", "Shard 1")
		b.search(markup)
		b.see(".card", markup, "Nothing matches")
		b.markupIsInert()
		b.search(sender[:3] + sender[4:] + "q")
		b.see(".card", "not a valid address")
		b.open(home + "/shard/2")
		b.see(".card", "no shard 2")
	})

	step("the theme changes and is remembered", func(t *testing.T, b browser) {
		const background = `getComputedStyle(document.body).backgroundColor`
		before := b.eval(background)
		b.follow("#theme")
		after := b.eval(background)
		require.NotEqual(t, before, after)
		b.open(home)
		b.await(background+` === %s`, after)
	})

	step("a stalled shard names who is missing, and messages wait or bounce", func(t *testing.T, b browser) {
		net.Stop(1)
		b.see(`.lane[data-shard="0"]`, "Stalled")
		b.see(".notice", "Shard 0 has had no block", "none from node1")
		b.see(".chip.missing", "node1")
		b.see(`.lane[data-shard="1"]`, "Live")

		waiting, overflow := w.send(t, 1, 0, 5, ""), w.send(t, 1, 0, 6, "")
		b.search(overflow.Hash.String())
		b.see(".journey", "bounced", "Returned", "backlog")
		b.search(waiting.Hash.String())
		b.see(".journey", "pending", "has not read it yet")
		net.Start(1)
		b.see(".journey", "Delivered")
	})

	step("the page says when its node is gone, and resumes", func(_ *testing.T, b browser) {
		b.follow(".brand")
		b.see(`.lane[data-shard="1"]`, "Live")
		net.Stop(headerNode)
		b.see("#connection", "Disconnected")
		b.see("#offline", "does not answer")
		b.see(`.lane[data-shard="1"]`, "Unknown")
		net.Start(headerNode)
		b.see(`.lane[data-shard="1"]`, "Live")
		b.await(`document.querySelector("#offline").textContent === ""`)
	})

	step("a node that gives only verified answers shows those", func(_ *testing.T, b browser) {
		net.Stop(headerNode)
		net.Nodes[headerNode].Settings.RPC.VerifiedOnly = true
		net.Start(headerNode)
		b.open(home + "/tx/" + transfer.Hash.String())
		b.fact("Memo", markup)
		b.see(".card", "Events", "only verified answers")
		b.search(sender)
		b.fact("Balance", "998,771 coins")
		b.see(".card", "Sent", "not available")
	})
}

func TestAnotherApplicationAndAHandoverThatIsNeverTaken(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	net := nodetest.New(t, nodetest.Options{Options: testnet.Options{
		Shards: 2, Miners: 8, CommitteeSize: 1, EpochLength: 3, App: "kvstore",
		Config: func(_ int, settings *config.Config) { settings.Moniker = markup },
	}})
	for i := range net.Genesis.Miners {
		net.Genesis.Miners[i].Name = fmt.Sprint("<b id=hit>", i)
	}
	// Only the first members run, so most draws name a miner that is not there.
	var at int
	for i, n := range net.Nodes {
		if slices.Contains(net.Genesis.Seats(), n.MinerKey.PublicKey()) {
			require.NoError(t, net.Genesis.Save(n.Home.GenesisFile()))
			net.Start(i)
			at = i
		}
	}
	net.AwaitReady()

	b.open(net.Nodes[at].URL() + "/explorer")
	b.see(".lane", "Handover")
	b.see(".committee", "Handover pending", "leaving", "joining", "<b id=hit>")
	b.see(".stat", "Next resharding", "handover")
	b.see("footer", markup, "kvstore")
	b.markupIsInert()

	result, err := net.Client(at, 1).BroadcastTxCommit(t.Context(), []byte("<b id=hit>"))
	require.NoError(t, err)
	b.see("tr", "Shard 1", "<b id=hit>")
	b.markupIsInert()
	b.follow(fmt.Sprintf(`tr a[title="%s"]`, result.Hash))
	b.fact("key", "<b id")
	b.see("pre", "<b id=hit>")
	b.markupIsInert()

	b.search(coin.Address{1}.String())
	b.see(".card", "this network runs another")
}

func TestAShardBeforeItsGenesisTimeIsNotCalledStalled(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	net := nodetest.Start(t, nodetest.Options{Options: testnet.Options{Shards: 1, Miners: 1, App: "noop", Genesis: func(g *config.Genesis) {
		g.GenesisTime = g.GenesisTime.AddDate(1, 0, 0)
	}}})
	b.open(net.Nodes[0].URL() + "/explorer")
	b.see(".lane", "Before genesis")
	b.see(".notice", "It waits for the genesis time")
}
