package sim

import (
	"math/rand/v2"
	"time"

	"github.com/shardmint/shardmint/internal/sim/simnet"
)

// shape is a network. Beside its miners it has the archive, a full node from which the audit reads.
type shape struct {
	shards, miners, committee int
	// epoch is the number of blocks between reshardings, or 0 for none.
	epoch  int64
	prunes bool
	// discovery has the nodes find each other from two seeds.
	discovery bool
	// lie is that of the first miner.
	lie lie
	// extra is one more node.
	extra role
	link  simnet.Link
	// skew bounds how far each clock is wrong.
	skew time.Duration
}

func (s shape) nodes() int {
	count := s.miners + 1
	if s.lie == twin {
		count++
	}
	if s.extra != nobody {
		count++
	}
	return count
}

// role is a node that is no founder. All but the header node come after the first faults.
type role string

const (
	nobody     role = ""
	headerNode role = "a header node that keeps 30"
	lightNode  role = "a light node"
	fullNode   role = "a late full node"
	newMiner   role = "a miner that stakes, and may unstake"
)

var lan = simnet.Link{Delay: 2 * time.Millisecond}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return (least + time.Duration(random.Int64N(int64(most-least)))).Round(time.Millisecond)
}

func drawShape(random *rand.Rand) shape {
	s := pick(random,
		shape{shards: 1, miners: 1, committee: 1},
		shape{shards: 1, miners: 4, committee: 4},
		shape{shards: 1, miners: 4, committee: 4},
		shape{shards: 2, miners: 8, committee: 4},
		shape{shards: 2, miners: 8, committee: 4},
		shape{shards: 2, miners: 4, committee: 4},
		shape{shards: 3, miners: 6, committee: 2},
		shape{shards: 4, miners: 4, committee: 1},
	)
	s.prunes, s.discovery = random.IntN(3) == 0, random.IntN(6) == 0
	s.extra = pick(random, nobody, headerNode, lightNode, fullNode, newMiner)
	s.link = pick(random, lan, lan, simnet.Link{Delay: 40 * time.Millisecond, Jitter: 10 * time.Millisecond})
	s.skew = pick(random, 0, 0, 500*time.Millisecond)
	if s.shards > 1 && random.IntN(3) > 0 {
		s.epoch = pick(random, int64(15), 25)
	}
	// With one seat of four that never changes hands, the liar stays below a third.
	if s.committee == 4 && s.miners == 4*s.shards && s.epoch == 0 && random.IntN(3) > 0 {
		s.lie = pick(random, twin, twin, badShares, badApp)
	}
	return s
}
