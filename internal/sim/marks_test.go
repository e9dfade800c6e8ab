package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// loggedPaths names the rare paths that a node's log shows, by the message.
var loggedPaths = map[string]string{
	"no block was decided; trying another round":                "a round fails",
	"a proposed block is invalid":                               "a block is invalid",
	"a block cannot be judged yet":                              "a block waits for another shard's header",
	"going on without a signature":                              "the signer refuses",
	"a member signed twice":                                     voteConflicts,
	"replaying blocks to the application":                       blocksReplayed,
	"joined the shard from a snapshot":                          joinedBySnapshot,
	"trying another snapshot":                                   "a snapshot is given up",
	"dropping a peer that serves a corrupt snapshot":            snapshotCorrupt,
	"setting the shard's data aside, to fetch it again":         behindAllThatIsKept,
	"leaving a shard: the miner's seat there has changed hands": leftShard,
	"freed the disk of a shard that the miner has left":         folderDeleted,
	"the shard has halted on this node":                         "a shard halts",
	"stopping the node":                                         "a node stops itself",
	"skipped ahead":                                             lightSkips,
	"banned a peer that keeps sending invalid data":             "a peer is banned",
	"waiting for a block from peers":                            "no peer has a block",
}

// Those of them that stories wait for.
const (
	snapshotCorrupt     = "a snapshot is corrupt"
	lightSkips          = "a light node skips"
	blocksReplayed      = "blocks are replayed"
	voteConflicts       = "a vote conflicts"
	joinedBySnapshot    = "a join by snapshot"
	behindAllThatIsKept = "a node is behind all that is kept"
	leftShard           = "a miner leaves a shard"
	folderDeleted       = "a shard's folder is deleted"
)

// The rare paths that the simulation sees for itself.
const (
	writesLost     = "unsynced writes are lost"
	writeTorn      = "a write is torn"
	powerAtWrite   = "power fails at a write"
	signedAgain    = "a ballot is signed again"
	seatsHandedOn  = "a committee changes"
	evidenceLanded = "evidence is committed"
	stakeLanded    = "a stake is committed"
)

// coverage adds up the marks of many runs.
type coverage struct {
	mu          sync.Mutex
	times, runs map[string]int
	total       int
	// seconds is the simulated time, and nodeSeconds that times the number of nodes.
	seconds, nodeSeconds float64
}

func newCoverage() *coverage {
	c := &coverage{times: map[string]int{}, runs: map[string]int{}}
	for _, path := range slices.AppendSeq([]string{writesLost, writeTorn, powerAtWrite, signedAgain, seatsHandedOn, evidenceLanded, stakeLanded}, maps.Values(loggedPaths)) {
		c.times[path] = 0
	}
	return c
}

func (c *coverage) add(marks map[string]int, seconds float64, nodes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.total, c.seconds, c.nodeSeconds = c.total+1, c.seconds+seconds, c.nodeSeconds+seconds*float64(nodes)
	for path, times := range marks {
		c.times[path] += times
		c.runs[path] += min(times, 1)
	}
}

func (c *coverage) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%d runs, %.0f simulated seconds, with %.1f nodes on average\n  times   runs  rare path\n", c.total, c.seconds, c.nodeSeconds/c.seconds)
	for _, path := range slices.Sorted(maps.Keys(c.times)) {
		fmt.Fprintf(&text, "%7d %6d  %s\n", c.times[path], c.runs[path], path)
	}
	return text.String()
}
