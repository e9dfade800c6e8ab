package coin_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/protocol/stateproof"
)

const (
	shards      = 3
	funds       = 10_000
	evidenceAge = 10 // in blocks, and in seconds
)

var testNetwork = coin.Network{ChainID: "test", Shards: shards}

type user struct {
	key     ed25519.PrivateKey
	public  [32]byte
	address coin.Address
	shard   uint32
}

func newUser(name string, shard uint32) user {
	key := coin.KeyOnShard([]byte(name), shard, shards)
	return user{key: key, public: [32]byte(key[32:]), address: coin.AddressOf(key.Public().(ed25519.PublicKey)), shard: shard}
}

var (
	alice, anna, bob, carol = newUser("alice", 0), newUser("anna", 0), newUser("bob", 1), newUser("carol", 2)
	funded                  = []user{alice, anna, bob, carol}
	// founder is the miner of genesis, and proposes every block.
	founder, newcomer = newUser("founder", 1), newUser("newcomer", 2)
)

func (u user) sign(tx coin.Tx) []byte {
	raw, err := tx.Sign(u.key, testNetwork)
	if err != nil {
		panic(err)
	}
	return raw
}

func (u user) pay(nonce uint64, to user, amount, fee uint64) []byte {
	return u.sign(coin.Tx{Kind: coin.KindTransfer, Nonce: nonce, To: to.address, Amount: amount, Fee: fee})
}

func (u user) stake(nonce uint64, miner user, amount uint64) []byte {
	consent := ed25519.Sign(miner.key, coin.ConsentBytes(testNetwork, u.address))
	return u.sign(coin.Tx{Kind: coin.KindStake, Nonce: nonce, Miner: miner.public, Amount: amount, Consent: [64]byte(consent)})
}

func (u user) unstake(nonce uint64, miner user) []byte {
	return u.sign(coin.Tx{Kind: coin.KindUnstake, Nonce: nonce, Miner: miner.public})
}

func (u user) power(power int64) []abci.ValidatorUpdate {
	return []abci.ValidatorUpdate{abci.Ed25519ValidatorUpdate(u.public[:], power)}
}

// network plays the node for one application a shard.
type network struct {
	t      testing.TB
	supply uint64
	shards []*shard
	// unsendable says whether a message bounces at its source.
	unsendable func() bool
}

type shard struct {
	*coin.App
	net      *network
	id       uint32
	dir      string
	height   int64
	now      time.Time
	hash     []byte
	inbox    [][]byte
	evidence []abci.Misbehavior
	releases [][20]byte
}

func initRequest(t testing.TB, genesis coin.Genesis, chainID string) *abci.RequestInitChain {
	appState, err := genesis.AppState()
	require.NoError(t, err)
	return &abci.RequestInitChain{
		ChainId: chainID, AppStateBytes: appState, Validators: founder.power(10),
		ConsensusParams: &cmtproto.ConsensusParams{Evidence: &cmtproto.EvidenceParams{MaxAgeNumBlocks: evidenceAge, MaxAgeDuration: evidenceAge * time.Second}},
	}
}

func openApp(t testing.TB, dir string) *coin.App {
	app, err := coin.Open(dir)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, app.Close()) })
	return app
}

func newNetwork(t testing.TB, genesis coin.Genesis) *network {
	for _, u := range funded {
		genesis.Accounts = append(genesis.Accounts, coin.GenesisAccount{Address: u.address, Balance: funds})
	}
	n := &network{t: t, supply: genesis.Supply(), unsendable: func() bool { return false }}
	for id := range uint32(shards) {
		s := &shard{net: n, id: id, dir: t.TempDir(), now: time.Unix(1_700_000_000, 0)}
		s.App = openApp(t, s.dir)
		res, err := s.InitChain(t.Context(), initRequest(t, genesis, crossshard.ChainID("test", id, shards)))
		require.NoError(t, err)
		s.hash = res.AppHash
		n.shards = append(n.shards, s)
	}
	return n
}

// block commits the shard's waiting messages and txs, and routes what they send.
func (s *shard) block(txs ...[]byte) *abci.ResponseFinalizeBlock {
	t := s.net.t
	s.height++
	s.now = s.now.Add(time.Second)
	txs, s.inbox = append(s.inbox, txs...), nil
	res, err := s.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{
		Height: s.height, Time: s.now, Txs: txs, ProposerAddress: founder.address[:], Misbehavior: s.evidence,
	})
	require.NoError(t, err)
	_, err = s.Commit(t.Context(), &abci.RequestCommit{})
	require.NoError(t, err)
	s.hash, s.evidence = res.AppHash, nil

	for i, result := range res.TxResults {
		if result.Code == 0 {
			s.route(result.Events, sha256.Sum256(txs[i]))
		} else if m, ok := crossshard.Parse(txs[i]); ok && m.Bounce == 0 {
			s.net.deliver(crossshard.Message{Source: s.id, Destination: m.Source, Target: s.id, Bounce: crossshard.Refused, Payload: m.Payload})
		}
	}
	s.route(res.Events, [32]byte{})
	return res
}

func (s *shard) route(events []abci.Event, origin [32]byte) {
	for _, event := range events {
		switch event.Type {
		case crossshard.ReleaseEvent:
			address, err := crossshard.ParseRelease(event)
			require.NoError(s.net.t, err)
			s.releases = append(s.releases, address)
		case crossshard.SendEvent:
			to, payload, err := crossshard.ParseSend(event)
			require.NoError(s.net.t, err)
			m := crossshard.Message{Source: s.id, Destination: to, Origin: origin, Payload: payload}
			if s.net.unsendable() {
				m.Destination, m.Target, m.Bounce = s.id, to, crossshard.Backlog
			}
			s.net.deliver(m)
		}
	}
}

// release answers the shard_release events so far.
func (s *shard) release() {
	for _, address := range s.releases {
		s.inbox = append(s.inbox, crossshard.Released{Address: address, Height: s.height + 1}.Tx())
	}
	s.releases = nil
}

func (n *network) deliver(m crossshard.Message) {
	n.shards[m.Destination].inbox = append(n.shards[m.Destination].inbox, m.Tx())
}

// settle runs every shard until a round of blocks changes nothing and no coins are on their way.
func (n *network) settle() {
	for range 150 {
		quiet := true
		for _, s := range n.shards {
			before := s.hash
			s.block()
			quiet = quiet && string(before) == string(s.hash) && s.supply().Undistributed == 0
		}
		var held uint64
		for _, s := range n.shards {
			quiet = quiet && len(s.inbox) == 0
			held += s.supply().Held()
		}
		if quiet {
			require.Equal(n.t, n.supply, held)
			return
		}
	}
	n.t.Fatal("the network never went quiet")
}

// query returns a value after checking its proof.
func (s *shard) query(path string, key []byte) []byte {
	t := s.net.t
	res, err := s.Query(t.Context(), &abci.RequestQuery{Path: path, Data: key, Prove: true})
	require.NoError(t, err)
	require.Zero(t, res.Code, res.Log)
	require.Equal(t, s.height, res.Height)
	require.NoError(t, stateproof.Verify(res.ProofOps, s.hash, key, res.Value))
	return res.Value
}

func (s *shard) supply() coin.Supply {
	supply, err := coin.DecodeSupply(s.query(coin.QuerySupply, []byte("supply")))
	require.NoError(s.net.t, err)
	return supply
}

func (n *network) account(u user) coin.Account {
	account, err := coin.DecodeAccount(n.shards[u.shard].query(coin.QueryAccount, u.address[:]))
	require.NoError(n.t, err)
	return account
}

func (n *network) stakeOf(miner user) coin.Stake {
	stake, err := coin.DecodeStake(n.shards[0].query(coin.QueryStake, miner.public[:]))
	require.NoError(n.t, err)
	return stake
}

func (s *shard) checkAs(checkType abci.CheckTxType, txs ...[]byte) (codes []uint32) {
	var reqs []*abci.RequestCheckTx
	for _, tx := range txs {
		reqs = append(reqs, &abci.RequestCheckTx{Tx: tx, Type: checkType})
	}
	answers, err := s.CheckTxBatch(s.net.t.Context(), reqs)
	require.NoError(s.net.t, err)
	for _, answer := range answers {
		codes = append(codes, answer.Code)
	}
	return codes
}

func (s *shard) check(txs ...[]byte) []uint32   { return s.checkAs(abci.CheckTxType_New, txs...) }
func (s *shard) recheck(txs ...[]byte) []uint32 { return s.checkAs(abci.CheckTxType_Recheck, txs...) }

func (s *shard) prepare(maxBytes int64, txs ...[]byte) [][]byte {
	res, err := s.PrepareProposal(s.net.t.Context(), &abci.RequestPrepareProposal{Txs: txs, MaxTxBytes: maxBytes})
	require.NoError(s.net.t, err)
	return res.Txs
}

func (s *shard) accepts(txs ...[]byte) bool {
	res, err := s.ProcessProposal(s.net.t.Context(), &abci.RequestProcessProposal{Txs: txs})
	require.NoError(s.net.t, err)
	return res.IsAccepted()
}

// describe returns an event as "type key=value …", with a * before each indexed key.
func describe(event abci.Event) string {
	text := event.Type
	for _, a := range event.Attributes {
		text += fmt.Sprintf(" %s%s=%s", map[bool]string{true: "*"}[a.Index], a.Key, a.Value)
	}
	return text
}
