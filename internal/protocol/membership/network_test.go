package membership

import (
	"fmt"
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/membership/seating"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

// miner is a test miner. It announces itself for every seat that it is due, unless it is absent.
type miner struct {
	*crypto.MinerKey
	key     crypto.PublicKey
	address crypto.Address
	binding crypto.Binding
	absent  bool
}

func (m *miner) announce(claim Claim) Announcement {
	return Announcement{claim, m.key, m.binding, m.Sign(claim.SignBytes(wiretest.ChainID))}
}

// doubleVote returns evidence that the miner signed two blocks in a round.
func (m *miner) doubleVote(shard uint32, height int64, round uint32) *wire.Evidence {
	vote := func(block byte) wire.Vote {
		v := wire.Vote{Ballot: wire.Ballot{Shard: shard, Height: height, Round: round, Step: wire.StepGC1, Block: crypto.Hash{block}}}
		v.Signature = m.Sign(v.SignBytes(wiretest.ChainID, v.Share))
		return v
	}
	return wire.NewEvidence(m.key, vote(1), vote(2))
}

// setup is a genesis of equal miners.
type setup struct {
	shards, size, miners int
	epoch, firstHeight   int64
	// age is the evidence age; a block of shard 0 takes a second.
	age time.Duration
}

const founderPower = 10

// network runs every shard's membership, each at the pace that the test steps it. Certificates are not
// signed. It checks at each block what must always hold, and serves as a node's Headers.
type network struct {
	setup
	t      testing.TB
	now    time.Time
	miners []*miner
	chains []*chain
	plans  map[crypto.Hash]*Plan
	// evidence is offered to every leader of shard 0, for ever.
	evidence []*wire.Evidence
	// misbehavior and released are what shard 0's application has been told.
	misbehavior []abci.Misbehavior
	released    []crypto.Address
	// retired are released and have not registered again.
	retired map[crypto.Address]bool
	sought  []Checkpoint
}

type chain struct {
	State
	rules      Rules
	tip        wire.Tip
	headers    map[int64]*wire.CertifiedHeader
	committees map[int64]*wire.Committee
}

func newNetwork(t testing.TB, s setup) *network {
	s.firstHeight = max(1, s.firstHeight)
	if s.age == 0 {
		s.age = time.Hour
	}
	n := &network{setup: s, t: t, plans: map[crypto.Hash]*Plan{}, retired: map[crypto.Address]bool{}}
	var founders []Founder
	var stakes []seating.Miner
	for range s.miners {
		m := n.newMiner()
		founders = append(founders, Founder{m.key, m.binding.Key, founderPower})
		stakes = append(stakes, seating.Miner{Key: m.key, Power: founderPower})
	}
	var plan *Plan
	if s.shards > 1 {
		seats := seating.Draw(stakes, s.shards*s.size, seating.FirstSeed(wiretest.ChainID, stakes))
		plan = NewPlan(Founders(founders), seats, uint32(s.shards))
	}
	genesis := wiretest.NewChain()
	genesis.InitialHeight, n.now = s.firstHeight, genesis.Time
	for shard := range uint32(s.shards) {
		var members []wire.Member
		for _, f := range founders {
			weight := f.Power
			if plan != nil {
				weight = int64(seatsOf(plan.Seats[shard])[f.Key])
			}
			if weight > 0 {
				members = append(members, wire.Member{Key: f.Key, BLSKey: f.BLSKey, Weight: weight})
			}
		}
		committee, err := wire.NewCommittee(members)
		require.NoError(t, err)
		genesis.Committees = append(genesis.Committees, committee)
		rules := Rules{wiretest.ChainID, shard, uint32(s.shards), s.epoch}
		n.chains = append(n.chains, &chain{
			Genesis(rules, founders, plan, committee, n.now), rules, genesis.Origin(shard),
			map[int64]*wire.CertifiedHeader{}, map[int64]*wire.Committee{},
		})
	}
	return n
}

// newMiner returns a miner that is online but not registered.
func (n *network) newMiner() *miner {
	key := wiretest.Key(fmt.Sprint("miner ", len(n.miners)))
	m := &miner{MinerKey: key, key: key.PublicKey(), address: key.PublicKey().Address(), binding: key.Binding()}
	n.miners = append(n.miners, m)
	return m
}

func (n *network) miner(key crypto.PublicKey) *miner {
	return n.miners[slices.IndexFunc(n.miners, func(m *miner) bool { return m.key == key })]
}

// member returns a member of a shard's present committee.
func (n *network) member(shard uint32) *miner { return n.miner(n.chains[shard].Current.Member(0).Key) }

func (n *network) Tip(shard uint32) wire.Tip { return n.chains[shard].tip }

func (n *network) Header(shard uint32, height int64) (*wire.CertifiedHeader, error) {
	if h := n.chains[shard].headers[height]; h != nil {
		return h, nil
	}
	return nil, fmt.Errorf("no header at height %d", height)
}

func (n *network) Committee(shard uint32, height int64) (*wire.Committee, error) {
	if c := n.chains[shard].committees[height]; c != nil {
		return c, nil
	}
	return nil, fmt.Errorf("no committee at height %d", height)
}

func (n *network) Seek(shard uint32, height int64) {
	n.sought = append(n.sought, Checkpoint{shard, wire.Pointer{Height: height}})
}

func (n *network) pointer(shard uint32, height int64) wire.Pointer {
	return wire.Pointer{Height: height, Hash: n.chains[shard].headers[height].Hash()}
}

// proposal is the membership part of a block.
type proposal struct {
	anchor   wire.Pointer
	evidence []*wire.Evidence
	Intake
}

func (n *network) offer(shard uint32) Offer {
	c := n.chains[shard]
	offer := Offer{Headers: n, Plan: func(hash crypto.Hash) *Plan { return n.plans[hash] }, Evidence: n.evidence}
	_, _, in := c.Gather(c.rules, Offer{Headers: n, Plan: offer.Plan})
	for _, m := range n.miners {
		for _, claim := range c.Under(in.Plan).Claims(c.rules, m.key) {
			if !m.absent {
				offer.Announcements = append(offer.Announcements, m.announce(claim))
			}
		}
	}
	return offer
}

func (n *network) gather(shard uint32, offer Offer) (p proposal) {
	p.anchor, p.evidence, p.Intake = n.chains[shard].Gather(n.chains[shard].rules, offer)
	return p
}

// propose returns what an honest leader would.
func (n *network) propose(shard uint32) proposal { return n.gather(shard, n.offer(shard)) }

func (n *network) verify(shard uint32, p proposal) error {
	c := n.chains[shard]
	return c.Verify(c.rules, n, p.anchor, p.evidence, p.Intake)
}

// effect is something that the application does in a block.
type effect func(*abci.ResponseFinalizeBlock)

func setPower(key crypto.PublicKey, power int64) effect {
	return func(r *abci.ResponseFinalizeBlock) {
		r.ValidatorUpdates = append(r.ValidatorUpdates, abci.Ed25519ValidatorUpdate(key[:], power))
	}
}

func askRelease(m *miner) effect {
	return func(r *abci.ResponseFinalizeBlock) {
		r.TxResults = append(r.TxResults, &abci.ExecTxResult{Events: []abci.Event{crossshard.Release(m.address[:])}})
	}
}

func unstake(m *miner) effect {
	return func(r *abci.ResponseFinalizeBlock) {
		setPower(m.key, 0)(r)
		askRelease(m)(r)
	}
}

// step commits an honest leader's block.
func (n *network) step(shard uint32, effects ...effect) {
	n.t.Helper()
	require.NoError(n.t, n.commit(shard, n.propose(shard), effects...))
}

// run steps these shards in turn, or else all.
func (n *network) run(rounds int, shards ...uint32) {
	n.t.Helper()
	for range rounds {
		for shard := range uint32(n.shards) {
			if len(shards) == 0 || slices.Contains(shards, shard) {
				n.step(shard)
			}
		}
	}
}

// until runs all shards until done.
func (n *network) until(done func() bool) {
	n.t.Helper()
	for round := 0; !done(); round++ {
		require.Less(n.t, round, 1000, "it never happened")
		n.run(1)
	}
}

// commit decides a proposal, which must be valid. An error is the application's fault.
func (n *network) commit(shard uint32, p proposal, effects ...effect) error {
	n.t.Helper()
	c := n.chains[shard]
	var err error
	p.Intake, err = DecodeIntake(p.Encode())
	require.NoError(n.t, err)
	require.NoError(n.t, n.verify(shard, p))
	answer := &abci.ResponseFinalizeBlock{}
	for _, effect := range effects {
		effect(answer)
	}

	block := n.block(c, p)
	before, restarted := c.Encode(), restore(n.t, c.State)
	next, err := c.Apply(c.rules, block, p.Intake, answer, n.age)
	if err != nil {
		return err
	}
	require.Equal(n.t, before, restore(n.t, c.State).Encode(), "Apply changed the state that it was given")
	restarted, err = restarted.Apply(c.rules, block, p.Intake, answer, n.age)
	require.NoError(n.t, err)
	require.Equal(n.t, next.Encode(), restarted.Encode(), "a restarted node disagrees")

	n.misbehavior, n.released = append(n.misbehavior, c.MisbehaviorAt(block.Header.Height, p.evidence, p.Intake)...), append(n.released, p.Released...)
	for _, address := range p.Released {
		n.retired[address] = true
	}
	for _, m := range next.Registry {
		delete(n.retired, m.Key.Address())
	}
	if next.Plan != nil {
		n.plans[next.PlanHash] = next.Plan
	}
	h := &block.Header
	header := block.Certified(&wire.Certificate{Ballot: wire.Ballot{Shard: shard, Height: h.Height, Step: wire.StepGC2, Block: h.Hash()}})
	c.headers[h.Height], c.committees[h.Height] = header, c.Current
	previous := c.State
	c.State, c.tip = next, wire.TipAt(header, c.Current)
	n.checkInvariants(previous, c)
	return nil
}

func (n *network) block(c *chain, p proposal) *wire.MsgBlock {
	if c.rules.Shard == 0 {
		n.now = n.now.Add(time.Second)
	}
	h := wire.BlockHeader{
		Format: wire.Format, ChainID: wiretest.ChainID, Shard: c.rules.Shard, Height: c.tip.Height + 1, Time: n.now,
		Parent: c.tip.Hash, ParentCertificate: c.tip.Certificate, Committee: c.Current.Hash(), Anchor: p.anchor,
	}
	if !h.Time.After(c.tip.Time) {
		h.Time = c.tip.Time.Add(time.Millisecond)
	}
	copy(h.Credential[:], c.tip.Seed[:])
	c.Stamp(&h)
	block := &wire.MsgBlock{Header: h, Evidence: p.evidence, Intake: p.Encode(), Next: c.Change()}
	block.Seal()
	require.NoError(n.t, block.CheckBody())
	require.NoError(n.t, c.tip.CheckChild(&block.Header))
	return block
}

func (n *network) checkInvariants(previous State, c *chain) {
	require.GreaterOrEqual(n.t, c.Anchor.Height, previous.Anchor.Height, "the anchor moved back")
	for shard, checkpoint := range c.Checkpoints {
		require.GreaterOrEqual(n.t, checkpoint.Height, previous.Checkpoints[shard].Height, "a checkpoint moved back")
	}
	if n.shards > 1 {
		require.EqualValues(n.t, n.size, c.Next.TotalWeight(), "the committee changed its size")
	}
	for _, member := range c.Next.Members() {
		m := n.miner(member.Key)
		require.False(n.t, m.absent && !isMember(previous.Next, m.address), "an absent miner took a seat")
	}
	for _, other := range n.chains {
		for address := range n.retired {
			require.False(n.t, isMember(other.Current, address) || isMember(other.Next, address), "a released miner has a seat")
		}
	}
	if c.Plan != nil {
		for key := range seatsOf(c.Plan.Seats...) {
			require.Positive(n.t, c.Registry.Power(key), "the plan names a miner that has left")
		}
	}
}

// restore returns the state as a node reads it back from disk.
func restore(t testing.TB, s State) State {
	record, err := DecodeRecord(s.Record.Encode())
	require.NoError(t, err)
	restored, err := DecodeState(s.Encode(), record)
	require.NoError(t, err)
	return restored
}

func seatsOf(committees ...[]Seat) map[crypto.PublicKey]int {
	counts := map[crypto.PublicKey]int{}
	for _, seat := range slices.Concat(committees...) {
		counts[seat.Miner]++
	}
	return counts
}

func weightIn(c *wire.Committee, m *miner) int64 {
	if i, member := c.IndexOf(m.address); member {
		return c.Member(i).Weight
	}
	return 0
}

// settled reports whether the committee is the one that the plan asks for.
func (c *chain) settled() bool {
	planned := seatsOf(c.Planned)
	return !slices.ContainsFunc(c.Current.Members(), func(m wire.Member) bool { return m.Weight != int64(planned[m.Key]) })
}
