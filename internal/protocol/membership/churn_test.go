package membership

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

// lagging is a leader's view of the network, which lacks each shard's latest headers.
type lagging struct {
	*network
	by int64
}

func (l lagging) Tip(shard uint32) wire.Tip {
	c := l.chains[shard]
	if h := c.headers[c.tip.Height-l.by]; h != nil {
		return wire.TipAt(h, c.committees[h.Height])
	}
	return wire.Tip{}
}

// churn commits blocks while shards stall, leaders lag, and miners come, go, vanish and cheat. It
// returns how many offences there were.
func (n *network) churn(random *rand.Rand, blocks int, afterEach func()) (offences int) {
	stalled := -1
	for range blocks {
		if random.IntN(60) == 0 {
			stalled = random.IntN(2 * n.shards)
		}
		shard := uint32(random.IntN(n.shards))
		if int(shard) == stalled && n.shards > 1 {
			shard = (shard + 1) % uint32(n.shards)
		}
		c, m := n.chains[shard], n.miners[random.IntN(len(n.miners))]
		var effects []effect
		switch roll := random.IntN(30); {
		case roll == 0:
			m.absent = random.IntN(3) == 0
		case roll == 1:
			offences++
			cheat := n.member(shard)
			n.evidence = append(n.evidence, cheat.doubleVote(shard, c.tip.Height+1, 0))
		case roll < 4 && shard == 0:
			effects = append(effects, setPower(m.key, 1+random.Int64N(30)))
		case roll < 6 && len(c.Registry) > 1 && c.Registry.Power(m.key) > 0:
			effects = append(effects, unstake(m))
		}
		offer := n.offer(shard)
		offer.Headers = lagging{n, random.Int64N(4)}
		require.NoError(n.t, n.commit(shard, n.gather(shard, offer), effects...))
		afterEach()
	}
	return offences
}

// The network checks at every block that no absent miner is seated, no committee changes its size,
// no anchor or checkpoint moves back, no released miner sits, and a restarted node agrees.
func TestChurnKeepsEveryRuleAndThenSettles(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			n := newNetwork(t, setup{shards: 1 + int(seed%4), size: 1 + random.IntN(5), miners: 5, epoch: 7 * random.Int64N(3)})
			for range 4 {
				n.newMiner()
			}
			offences := n.churn(random, 500, func() {})
			for _, m := range n.miners {
				m.absent = false
			}
			n.run(10)
			require.Len(t, n.misbehavior, offences)
			require.NotEmpty(t, n.released)
			for _, pending := range n.chains[0].releases {
				require.Contains(t, n.chains[0].Registry.addresses(), pending.miner, "a miner that left is still held")
			}
			n.until(func() bool {
				return n.shards == 1 || !slices.ContainsFunc(n.chains, func(c *chain) bool { return !c.settled() })
			})
		})
	}
}

func TestTheStateStaysBoundedOverThousandsOfBlocks(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 3, miners: 8, epoch: 20, age: 48 * time.Second})
	random := rand.New(rand.NewPCG(1, 0))
	largest := func(blocks int) (size int) {
		n.churn(random, blocks, func() {
			for _, c := range n.chains {
				size = max(size, len(c.Encode())+len(c.Record.Encode()))
				require.LessOrEqual(t, len(c.periods), periodsPerAge)
			}
		})
		return size
	}
	early := largest(1000)
	require.Less(t, largest(3000), early*11/10)
	require.Greater(t, len(n.misbehavior), 50)
}

func TestAQuietBlockSharesTheRecord(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 2, miners: 4})
	before := []*Record{n.chains[0].Record, n.chains[1].Record}
	n.run(20)
	require.Same(t, before[0], n.chains[0].Record)
	require.Same(t, before[1], n.chains[1].Record)
}
