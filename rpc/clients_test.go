package rpc_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/rpc"
	"github.com/shardmint/shardmint/wire"
)

func TestWhatCometBFTAcceptsIsAccepted(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h := node.hold(0)
	h.commit("a=1")
	h.commit()
	hash := crypto.Sum([]byte("a=1"))
	numbers, text := string(must(json.Marshal([32]byte(hash)))(t)), base64.StdEncoding.EncodeToString(hash[:])
	call := func(method, params string) string {
		return fmt.Sprintf(`{"id":1,"method":%q,"params":%s}`, method, params)
	}
	var parts bytes.Buffer
	form := multipart.NewWriter(&parts)
	require.NoError(t, form.WriteField("height", "1"))
	require.NoError(t, form.Close())

	for name, c := range map[string]struct{ verb, path, kind, body, want string }{
		"keys in any case":     {body: `{"JSONRPC":"2.0","ID":1,"Method":"header","PARAMS":["1"]}`, want: `"height":"1"`},
		"bytes as numbers":     {body: call("broadcast_tx_sync", `{"tx":[97,61,49]}`), want: hash.String()},
		"the same in a URI":    {path: "/tx?hash=" + numbers, want: hash.String()},
		"base64 in lines":      {body: call("tx", `{"hash":"`+text[:20]+`\n`+text[20:]+`"}`), want: hash.String()},
		"Go's empty tx":        {body: call("broadcast_tx_async", `{"tx":null}`), want: crypto.Sum(nil).String()},
		"a check of it":        {body: call("check_tx", `[null]`), want: `"code"`},
		"a short block hash":   {path: "/block_by_hash?hash=0x12", want: `"block":null`},
		"no header hash":       {path: "/header_by_hash", want: `"header":null`},
		"a negative height":    {path: `/abci_query?data="a"&height=-1`, want: `"response"`},
		"a long block search":  {body: call("block_search", `["block.height=1`+strings.Repeat(" ", 600)+`"]`), want: `"total_count":"1"`},
		"the URI comes first":  {path: "/header?height=1", body: "height=2", want: `"height":"1"`},
		"a multipart form":     {path: "/header", kind: form.FormDataContentType(), body: parts.String(), want: `"height":"1"`},
		"an unused body":       {path: "/header?height=1", kind: "application/json", body: `{"a":"100%"}`, want: `"height":"1"`},
		"an unused parameter":  {path: "/header?x=%zz&height=1", want: `"height":"1"`},
		"another HTTP method":  {verb: http.MethodPut, body: call("header", `["1"]`), want: `"height":"1"`},
		"a proof of a lone tx": {path: "/tx?prove=true&hash=0x" + hash.String(), want: `"aunts":[]`},
	} {
		t.Run(name, func(t *testing.T) {
			if c.verb == "" {
				c.verb = http.MethodPost
			}
			request := must(http.NewRequestWithContext(t.Context(), c.verb, node.URL()+c.path, strings.NewReader(c.body)))(t)
			request.Header.Set("Content-Type", c.kind)
			response, err := http.DefaultClient.Do(request)
			require.NoError(t, err)
			defer response.Body.Close()
			reply := string(must(io.ReadAll(response.Body))(t))
			require.Contains(t, string(decode[answer](t, reply).Result), c.want, reply)
		})
	}
}

func TestACommitIsWellFormed(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		h.commit()
		h.commit()
		c := node.client(shard)
		for _, commit := range []*cmttypes.Commit{must(c.Commit(t.Context(), nil))(t).Commit, must(c.Block(t.Context(), nil))(t).Block.LastCommit} {
			require.NoError(t, commit.ValidateBasic())
			require.Equal(t, make([]byte, 64), commit.Signatures[0].Signature)
			require.Empty(t, commit.Signatures[3].Signature)
		}
	})
}

func TestEvidenceOfEveryStepIsWellFormed(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h, c := node.hold(0), node.client(0)
	h.commit()
	for _, step := range []wire.Step{wire.StepPropose, wire.StepGC1, wire.StepGC2} {
		vote := func(block string) wire.Vote {
			return *h.committee.Vote(2, wire.Ballot{Height: 1, Step: step, Block: crypto.Sum([]byte(block))})
		}
		evidence := wire.NewEvidence(h.committee.Keys[2].PublicKey(), vote("one"), vote("another"))
		h.evidence = []*wire.Evidence{evidence}
		h.commit()
		decoded := must(c.Block(t.Context(), nil))(t).Block.Evidence.Evidence[0].(*cmttypes.DuplicateVoteEvidence)
		require.NoError(t, decoded.ValidateBasic(), step)
		require.Len(t, decoded.VoteA.ExtensionSignature, 64, "tendermint-rs refuses the whole block otherwise")
		must(c.BroadcastEvidence(t.Context(), decoded))(t)
		require.Equal(t, evidence, <-node.evidence)

		// The first version put the share in extension_signature.
		for _, v := range []*cmttypes.Vote{decoded.VoteA, decoded.VoteB} {
			v.Extension[0] = 1
			v.Extension, v.ExtensionSignature = v.Extension[:38], v.Extension[38:]
		}
		must(c.BroadcastEvidence(t.Context(), decoded))(t)
		require.Equal(t, evidence, <-node.evidence)
	}
}

func TestNetInfoHasNoNullList(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node := n.start()
	n.start().hold(1)
	_, reply := node.send("/net_info", "")
	require.Contains(t, reply, `"Channels":[]`)
	require.NotContains(t, reply, "null")
}

// inRoundTwo is a shard whose height has lost two rounds.
type inRoundTwo struct{ *holding }

func (h inRoundTwo) Consensus() consensus.Snapshot {
	s := h.holding.Consensus()
	s.Round, s.Leader, s.Start = 2, crypto.Address{}, time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	s.Votes = append(s.Votes,
		consensus.Tally{Step: wire.StepBA, Block: crypto.Sum(nil), Voters: wire.Bitmap{0b0011}},
		consensus.Tally{Step: wire.StepGC2, Block: crypto.Sum(nil), Voters: wire.Bitmap{0b0001}})
	return s
}

func TestMonitorsCanParseTheRoundState(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h := node.net.shards[0].hold()
	node.serve(0, inRoundTwo{h})
	h.commit()
	type votes struct {
		Round                int
		Prevotes, Precommits []string
		PrevoteBits          string `json:"prevotes_bit_array"`
		PrecommitBits        string `json:"precommits_bit_array"`
	}
	type state struct {
		Round struct {
			Summary    []votes `json:"height_vote_set"`
			Votes      []votes
			Proposer   struct{ Address string }
			LastCommit struct {
				Votes []string
				Bits  string `json:"votes_bit_array"`
			} `json:"last_commit"`
		} `json:"round_state"`
	}
	summary, dump := get[state](node, "/consensus_state").Round, get[state](node, "/dump_consensus_state").Round
	require.Equal(t, summary.Summary, dump.Votes)
	require.Len(t, dump.Votes, 3, "monitors index the list by round")
	require.Equal(t, "BA{4:____} 0/4 = 0.00", dump.Votes[0].PrevoteBits)
	now, address := dump.Votes[2], func(i int) string { return h.committee.Address(i).String()[:12] }
	require.Equal(t, 2, now.Round)
	const rest = " 000000000000 000000000000 @ 2026-01-02T03:04:05Z}"
	require.Equal(t, "Vote{2:"+address(2)+" 2/02/SIGNED_MSG_TYPE_PREVOTE(Prevote) E3B0C44298FC"+rest, now.Prevotes[2])
	require.Equal(t, []string{
		"Vote{0:" + address(0) + " 2/02/SIGNED_MSG_TYPE_PRECOMMIT(Precommit) E3B0C44298FC" + rest,
		"Vote{1:" + address(1) + " 2/02/SIGNED_MSG_TYPE_PRECOMMIT(Precommit) 000000000000" + rest, "nil-Vote", "nil-Vote",
	}, now.Precommits)
	require.Equal(t, "BA{4:xx__} 2/4 = 0.50", now.PrecommitBits)
	require.Len(t, summary.Proposer.Address, 40, "tendermint-rs refuses an empty address")
	require.Equal(t, "BA{4:xxx_} 3/4 = 0.75", dump.LastCommit.Bits)
	require.Contains(t, dump.LastCommit.Votes[0], " 1/00/SIGNED_MSG_TYPE_PRECOMMIT(Precommit) "+h.blocks[0].Hash().String()[:12])
}

func TestTheStepsOfAHeightAreEvents(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		h.commit()
		h.commit()
		s, block := node.dial(shard), crypto.Sum(nil)
		require.Nil(t, s.call("subscribe", `["tm.event EXISTS"]`).Error)
		expect := func(e consensus.Event, want ...string) {
			t.Helper()
			h.events <- e
			for _, w := range want {
				got := decode[struct {
					Events map[string][]string
					Data   struct {
						Value struct {
							Height, Step string
							Round        int
							Vote         struct{ Type cmtproto.SignedMsgType }
						}
					}
				}](t, string(s.read().Result))
				if kind, v := got.Events["tm.event"][0], got.Data.Value; kind == "Vote" {
					require.Equal(t, w, kind)
					require.Equal(t, e.Step != wire.StepBA, cmttypes.IsVoteTypeValid(v.Vote.Type), "a BA vote must not pass for a second precommit")
				} else {
					require.Equal(t, w, fmt.Sprintf("%s %s/%d/%s", kind, v.Height, v.Round, strings.TrimPrefix(v.Step, "RoundStep")))
				}
			}
		}
		round := func(height int64, round uint32) consensus.Event {
			return consensus.Event{Kind: consensus.EventNewRound, Height: height, Round: round, Member: -1}
		}
		// quorum casts three votes of four, and expects events after the first and the last.
		quorum := func(round uint32, step wire.Step, block crypto.Hash, first []string, last ...string) {
			t.Helper()
			vote := consensus.Event{Kind: consensus.EventVote, Height: 2, Round: round, Step: step, Block: block}
			expect(vote, append([]string{"Vote"}, first...)...)
			vote.Member = 1
			expect(vote, "Vote")
			expect(vote, "Vote") // A repeat adds no weight.
			vote.Member = 2
			expect(vote, append([]string{"Vote"}, last...)...)
		}
		expect(round(1, 0), "NewRound 1/0/NewRound")
		expect(round(2, 0), "NewRoundStep 1/0/Commit", "NewRoundStep 2/0/NewHeight", "NewRound 2/0/NewRound", "NewRoundStep 2/0/Propose")
		quorum(0, wire.StepBA, crypto.Hash{}, []string{"TimeoutPropose 2/0/Propose", "NewRoundStep 2/0/PrecommitWait"})

		expect(round(2, 1), "NewRound 2/1/NewRound", "NewRoundStep 2/1/Propose")
		expect(consensus.Event{Kind: consensus.EventCompleteProposal, Height: 2, Round: 1, Block: block}, "CompleteProposal 2/1/Propose", "NewRoundStep 2/1/Prevote")
		quorum(1, wire.StepGC1, block, nil, "ValidBlock 2/1/Prevote", "Polka 2/1/Prevote", "Lock 2/1/Prevote", "NewRoundStep 2/1/Precommit")

		expect(round(2, 2), "TimeoutWait 2/1/Precommit", "NewRoundStep 2/1/PrecommitWait", "NewRound 2/2/NewRound", "NewRoundStep 2/2/Propose")
		quorum(2, wire.StepGC1, block, []string{"NewRoundStep 2/2/Prevote"}, "ValidBlock 2/2/Prevote", "Polka 2/2/Prevote", "Relock 2/2/Prevote", "NewRoundStep 2/2/Precommit")
		quorum(2, wire.StepBA, crypto.Hash{}, []string{"TimeoutWait 2/2/Precommit", "NewRoundStep 2/2/PrecommitWait"}, "Unlock 2/2/PrecommitWait")

		// This node misses the GC1 votes of the round that decides.
		expect(round(2, 3), "NewRound 2/3/NewRound", "NewRoundStep 2/3/Propose")
		quorum(3, wire.StepGC2, block, []string{"NewRoundStep 2/3/Prevote"},
			"ValidBlock 2/3/Prevote", "Polka 2/3/Prevote", "Lock 2/3/Prevote", "NewRoundStep 2/3/Precommit", "NewRoundStep 2/3/Commit")
		expect(round(3, 0), "NewRoundStep 3/0/NewHeight", "NewRound 3/0/NewRound", "NewRoundStep 3/0/Propose")
	})
}

func TestPingsAreAnsweredWhileCallsWait(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h, s := node.hold(0), node.dial(0)
	for _, call := range []string{`{"id":1,"method":"broadcast_tx_commit","params":["YQ=="]}`, `{"id":2,"method":"header"}`, `{"id":3,"method":"header"}`} {
		require.NoError(t, s.Write(s.ctx, websocket.MessageText, []byte(call)))
	}
	first := later(func() ([]byte, error) { _, data, err := s.Read(s.ctx); return data, err })
	h.awaitPending(1)
	ctx, cancel := context.WithTimeout(s.ctx, patience/4)
	defer cancel()
	require.NoError(t, s.Ping(ctx))
	h.commit()
	for i, reply := range []answer{decode[answer](t, string(must(first())(t))), s.read(), s.read()} {
		require.Nil(t, reply.Error)
		require.Equal(t, fmt.Sprint(i+1), string(reply.ID))
	}
}

func TestCallsSentBeforeACloseAreMade(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h, s, txs := node.hold(0), node.dial(0), numbered(600, 0)
	for _, tx := range txs {
		require.NoError(t, s.Write(s.ctx, websocket.MessageText, []byte(batchOf("broadcast_tx_sync", []string{tx}))))
	}
	require.NoError(t, s.Close(websocket.StatusNormalClosure, ""))
	h.awaitPending(len(txs))
}

// A proxy sees only what the server sends, so a client's own traffic must not put off a ping.
func TestATalkativeClientIsPingedToo(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) { c.IdleTimeout = 2 * time.Second })
	var pinged atomic.Bool
	conn, _, err := websocket.Dial(t.Context(), node.URL()+"/websocket", &websocket.DialOptions{ //nolint:bodyclose // The library closes it.
		OnPingReceived: func(context.Context, []byte) bool { pinged.Store(true); return true },
	})
	require.NoError(t, err)
	defer func() { _ = conn.CloseNow() }()
	ctx := conn.CloseRead(t.Context())
	require.Eventually(t, func() bool {
		return conn.Write(ctx, websocket.MessageText, []byte(`{"method":"health"}`)) == nil && pinged.Load()
	}, patience/4, tick)
}

// counting counts the transactions that searches load.
type counting struct {
	*holding
	loaded *atomic.Int64
}

func (c counting) SearchTxs(ctx context.Context, q *query.Query, descending bool, offset, limit int) ([]*abci.TxResult, int, error) {
	page, total, err := c.holding.SearchTxs(ctx, q, descending, offset, limit)
	c.loaded.Add(int64(len(page)))
	return page, total, err
}

func TestAPageThatIsRefusedLoadsNothing(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h := counting{node.net.shards[0].hold(), new(atomic.Int64)}
	node.serve(0, h)
	h.commit(numbered(40, 0)...)
	for _, page := range []string{"0", "-1", "3"} {
		require.Contains(t, node.refusal(`/tx_search?query="tx.height=1"&prove=true&page=`+page), "page should be within [1, 2]")
	}
	require.Zero(t, h.loaded.Load())
}

// measuring is a shard that can tell a block's size, and gives out no block.
type measuring struct{ *holding }

func (measuring) Block(int64) (*wire.MsgBlock, error) { return nil, errLeft }

func (measuring) BlockSize(height int64) (txs, bytes int, err error) { return 7, int(height), nil }

func TestBlockchainDecodesNoBlock(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h := node.net.shards[0].hold()
	node.serve(0, measuring{h})
	h.commit("a")
	meta := must(node.client(0).BlockchainInfo(t.Context(), 0, 0))(t).BlockMetas[0]
	require.Equal(t, []int{7, 1}, []int{meta.NumTxs, meta.BlockSize})
}
