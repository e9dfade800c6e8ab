package main

import (
	"math/rand/v2"
	"slices"
	"time"
)

// kind is a kind of fault.
type kind string

const (
	kill       kind = "kill"
	pause      kind = "pause"
	restart    kind = "restart"
	disconnect kind = "disconnect"
	split      kind = "split a committee"
	cutOff     kind = "cut a shard off"
	killAll    kind = "kill everything"
	fillDisk   kind = "fill a disk"
)

func kinds() []kind {
	return []kind{killAll, split, kill, fillDisk, cutOff, pause, disconnect, restart}
}

// fault is one step of a schedule. It names seats and not nodes, since who sits where is known
// only when its time comes.
type fault struct {
	kind          kind
	after, length time.Duration
	shard         uint32
	// seats is the committee in a random order, of which the first victims are hit.
	seats   []int
	victims int
	// bystander, modulo the number of nodes, is hit as well, wherever it sits.
	bystander int
	// scatter deals the rest of the network to both sides of a split, and not to one.
	scatter bool
}

// schedule returns every kind of fault once. Consecutive seeds end with different kinds, so that
// recovery is timed after each.
func schedule(seed uint64, shards uint32, committee int) []fault {
	random := rand.New(rand.NewPCG(seed, 0x5eed))
	between := func(low, high time.Duration) time.Duration {
		return (low + time.Duration(random.Int64N(int64(high-low)))).Round(time.Millisecond)
	}
	order := kinds()
	at := int(seed % uint64(len(order)))
	last := order[at]
	order = slices.Delete(order, at, at+1)
	random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })

	var faults []fault
	for _, k := range append(order, last) {
		faults = append(faults, fault{
			// A short gap lets a fault fall on a network that is still recovering.
			kind: k, after: between(0, 3*time.Second), length: between(500*time.Millisecond, 4*time.Second),
			shard: random.Uint32N(shards), seats: random.Perm(committee), victims: 1 + random.IntN(2),
			bystander: random.IntN(1 << 16), scatter: random.IntN(2) == 0,
		})
	}
	// One fault is long enough for rounds to grow, and often for the links to be given up.
	long := len(faults) - 1
	if random.IntN(2) == 0 {
		long = random.IntN(len(faults))
	}
	faults[long].length = between(6*time.Second, 20*time.Second)
	return faults
}
